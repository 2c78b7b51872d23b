"""NAME_mqc.json gives MultiQC a row of figures for each sample."""

import html
from typing import Any

# The key in the summary, the column's title, its format, and its description.
COLUMNS = (
    ("second_share", "Second", "{:.1%}", "Share of the reads of a second strain or species"),
    ("length", "Length", "{:,.0f}", "Bases in the final records"),
    ("records", "Records", "{:,.0f}", "Final records"),
    ("n50", "N50", "{:,.0f}", "Half of the bases are in records of at least this length"),
    ("circles", "Circles", "{:,.0f}", "Closed circles"),
    ("depth", "Depth", "{:,.1f}", "Reads over the median base"),
    ("gc", "GC", "{:.1%}", "Share of G and C"),
    ("solid_kmers_held", "K-mers held", "{:.1%}", "Share of the solid k-mers in the final records"),
    ("reads_held", "Reads held", "{:.1%}", "Share of the reads on the final records"),
)


def multiqc(samples: dict[str, dict[str, Any]]) -> dict[str, Any]:
    """Return these samples' figures as custom content, which MultiQC joins into one table."""
    headers = {
        key: {"title": title, "format": form, "description": description}
        for key, title, form, description in COLUMNS
    }
    words = {"status": {"title": "Status"}, "flags": {"title": "Flags"}}
    headers = words | {"kind": {"title": "Sample kind"}} | headers
    rows = {  # MultiQC puts a name into its page as it is.
        html.escape(name, quote=False): {
            key: figures[key] for key in headers if figures.get(key) is not None
        }
        | {"flags": ",".join(figures["flags"])}
        for name, figures in samples.items()
    }
    return {
        "id": "abyss_mpi",
        "section_name": "abyss-mpi",
        "description": "The final assembly of each sample.",
        "plot_type": "table",
        "pconfig": {"id": "abyss_mpi_table", "title": "abyss-mpi: assemblies"},
        "headers": headers,
        "data": rows,
    }
