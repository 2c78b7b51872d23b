# The human assembly in the ARCS paper, made with ABySS 2.0 from 2 x 250 reads and 6 kb mate pairs.
version: 1
name: hsapiens
k: 144
q: 15
l: 40
s: 1000
n: 10
S: 1000-10000
N: 7
lib: pe400
pe400: [pe400_1.fq.gz, pe400_2.fq.gz]
mp: mp6k
mp6k: [mp6k_1.fq.gz, mp6k_2.fq.gz]
mp6k_n: 1
# Then ARCS's own defaults, on Chromium reads.
lr: chromium
chromium: [chromium_1.fq.gz, chromium_2.fq.gz]
arcs_c: 5
arcs_m: 50-10000
arcs_e: 30000
