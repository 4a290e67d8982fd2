"""The usual names of columns, and finding the column that plays a role."""

import difflib
import re

from hemabayes.data.options import ReadOptions
from hemabayes.data.phrases import flag, listing
from hemabayes.data.table import Column, Table
from hemabayes.errors import DataError, suggest, warn
from hemabayes.units import unit_named

# Names are compared by `squeezed`. Those after a bar count only if none before it is present.
_NAMES = {
    "barcode": "barcode barcodes barcodeid bc clone clones cloneid posid integrationsite insertionsite"
    " isgenomicid | barcodesequence sequence tag lineageid | id",
    "chromosome": "chr chrom chromosome seqnames",
    "position": "integrationlocus position pos locus | start",
    "strand": "strand",
    "sample": "samplename completeamplificationid | sample samples sampleid | filename library libraryid | name id",
    "count": "count counts reads readcount readcounts nreads seqcount abundance estabund"
    " fragmentestimate seqcountsum fragmentestimatesum valuesum inferredcells umi umis"
    " | value cells ncells cellcount | proportion fraction frequency freq relabund percent percentage n",
    "cell_type": "celltype celltypes cellmarker | lineage population cellpopulation | type marker subset",
    "time": "time times timepoint timepoints tp",
    "date": "date sampledate samplingdate collectiondate datecollected",
    "unit": "timeunit timeunits | unit units",
    "transplant_date": "transplantdate transplantationdate dateoftransplant",
    "subject": "subject subjectid subjectname patient patientid participant animal animalid monkey monkeyid"
    " macaque mouse mouseid mouseno mousenumber animalno animalnumber rat ratid dog dogid"
    " individual recipient recipientid | donor donorid",
    "tissue": "tissue tissuetype tissuesource organ | samplesource source",
    "replicate": "replicate replicatenumber rep replica",
    "sample_size": "samplesize cellssampled sampledcells markedcellssampled",
    "total": "bloodtotal circulatingcells | total",
    "count_kind": "countkind",
    "marked_cells": "markedcellstransplanted",
    "min_reads": "filterminreads",
    "filter_effect": "filtereffect",
    "depth": "depthbeforefilter",
}
_TIERS = {role: [tier.split() for tier in names.split("|")] for role, names in _NAMES.items()}
_OPTIONAL = ("subject", "tissue", "replicate", "sample_size", "total")
_NEARLY = {
    "sample_size": [*_TIERS["sample_size"][0], "cellssorted", "sortedcells"],
    "total": [*_TIERS["total"][0], "totalcells"],
}
_KNOWN = {name for tiers in _TIERS.values() for tier in tiers for name in tier}
_ANNOTATION = re.compile(
    r"(row|grand)?(total|sum)s?(reads|counts?)?|gene(name|strand|id|symbol)?|nearestgene|annotation|end|width"
    r"|length|all|mean|average|max|index|rank|notes?|comments?|x|"
)
_TIME_WORDS = re.compile("time|timepoint|point|tp|post|after|since|from|transplant(ation)?|tx|in|n")


def squeezed(header: str) -> str:
    """A header without case, spaces or punctuation."""
    return re.sub(r"[\W_]+", "", header.casefold())


def has_role(header: str, role: str) -> bool:
    return any(squeezed(header) in tier for tier in _TIERS[role])


def is_known_header(header: str) -> bool:
    return squeezed(header) in _KNOWN or time_header_unit(header) is not None


def is_annotation(header: str) -> bool:
    """Whether a column of a wide table describes the barcode, and is not a sample."""
    roles = ("barcode", "chromosome", "position", "strand")
    return bool(_ANNOTATION.fullmatch(squeezed(header))) or any(has_role(header, role) for role in roles)


def time_header_unit(header: str, *, named_by_user: bool = False) -> str | None:
    """The unit of a header such as 'months' or 'Time (d)'. 'age_months' counts only if the user named it."""
    words = re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).lower())
    units = [unit for word in words if (unit := unit_named(word))]
    if len(units) != 1:
        return None
    about_time = len(header.strip()) > 1 and not re.search(r"\d", header)
    about_time &= all(_TIME_WORDS.fullmatch(word) or unit_named(word) for word in words)
    return units[0] if about_time or (named_by_user and len(words) > 1) else None


def columns_like(table: Table, role: str) -> list[Column]:
    """The columns with the best usual names for `role`."""
    for tier in _TIERS[role]:
        if found := [column for column in table.columns if squeezed(column.header) in tier]:
            # A template may leave a rival empty, as ISAnalytics does MouseID beside SubjectID.
            return [column for column in found if len(found) == 1 or not column.is_empty()] or found[:1]
    return []


def find_column(table: Table, role: str, options: ReadOptions) -> Column | None:
    """The column that the user named for `role`, or else the one with a usual name."""
    wanted = options.columns.get(role)
    if wanted is not None:
        return None if wanted == "none" else column_named(table, wanted, role)
    found = columns_like(table, role)
    if role in _OPTIONAL:
        # Organs that the user named as the cell types are not also tissues to choose from.
        taken = {squeezed(str(options.columns.get(other, ""))) for other in ("cell_type", "time", *_OPTIONAL)}
        found = [column for column in found if squeezed(column.header) not in taken]
    if len(found) > 1:
        raise DataError(
            f"{table.name}: the columns {listing(column.header for column in found)} could each be the "
            f"{role.replace('_', ' ')}. {_remedy(role)}"
        )
    return found[0] if found else None


def report_near_misses(table: Table, role: str, options: ReadOptions) -> None:
    """Warn of a column that was passed over although its header is nearly that of an optional `role`."""
    if role not in options.columns and not columns_like(table, role):
        for header in table.headers():
            if header not in options.columns.values() and difflib.get_close_matches(
                squeezed(header), _NEARLY[role], cutoff=0.88
            ):
                warn(
                    f"{table.name}: the column {header} was not used. If it is the {role.replace('_', ' ')} in "
                    f"marked cells, name it with {flag(role)}-column."
                )


def column_named(table: Table, wanted: str, role: str) -> Column:
    found = [column for column in table.columns if column.header == wanted]
    found = found or [column for column in table.columns if squeezed(column.header) == squeezed(str(wanted))]
    if not found:
        raise DataError(
            f"{table.name} has no column {wanted!r} for {flag(role)}-column. " + suggest(wanted, table.headers())
        )
    if len(found) > 1:
        raise DataError(f"{table.name} has {len(found)} columns named {wanted!r}. Rename all but one.")
    return found[0]


def missing_column(table: Table, role: str) -> DataError:
    return DataError(
        f"{table.name} has no {role.replace('_', ' ')} column among {listing(table.headers(), 12)}. "
        f"Add one, or name it with {flag(role)}-column."
    )


def _remedy(role: str) -> str:
    named = ("barcode", "sample", "count", "cell_type", "subject", "tissue", "sample_size", "total")
    return f"Choose one with {flag(role)}-column." if role in named else "Rename or remove all but one."
