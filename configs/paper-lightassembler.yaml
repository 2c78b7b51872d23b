# LightAssembler's method, with its default k and its sampling gap for 75x at 1% errors.
version: 1
name: light
se: [reads.fq.gz]
solid: sampled
k: 31
g: 8
