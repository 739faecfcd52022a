"""The group's choice among models: findings, selected-model maps and tables."""

import nibabel as nib
import numpy as np
import pandas as pd

from bids_recog.derivatives.record import Record
from bids_recog.report import inference
from bids_recog.report.section import Section
from bids_recog.report.sections.compare import charts, methods
from bids_recog.report.wording import count, joined, percent

# The preset's comparisons that answer the paper's main questions.
_HEADLINES = ("memory", "form")
_MOST_COLOURS, _MOST_NAMED = 8, 3
_NOT_DRAWN = ("all",)


def show_selection(record: Record, section: Section) -> None:
    summary, preset = record.summary, bool(record.settings.get("preset"))
    methods.describe_evidence(record, section, summary["n_runs"])
    methods.describe_selection(record, section)
    shares = record.table("shares").assign(group=lambda table: table["group"].fillna(""))
    section.paragraph(
        "Each voxel goes to the model or family that is most frequent in the population. That is "
        "no significance test: some model always wins, and without signal it is the simplest. "
        "“Confidently” means a protected exceedance probability above .95."
    )
    charts.draw_shares(record, section, shares)
    for index, (comparison, own) in enumerate(shares.groupby("comparison", sort=False)):
        main = comparison in _HEADLINES if preset else index < 2
        section.heading(methods.title(record, str(comparison)))
        (section.finding if main else section.paragraph)(_finding(record, own, main))
        if comparison not in _NOT_DRAWN:
            _draw(record, section, str(comparison), own, main)
    if record.has("regions"):
        _show_regions(record, section)
    _show_tables(record, section, shares)
    if record.has("factors"):
        inference.show(record, section, findings=False, comparison="regressors", contrast=None)
        inference.show(
            record, section, findings=False, comparison="regressors", contrast="conjunction"
        )
        charts.draw_factors(record, section)
    if summary.get("tested") and record.settings["test"] == "winners":
        section.heading("The winning models' contrasts")
        section.paragraph(
            "Each family's winner won the most voxels with a memory effect. The same data chose "
            "the models and test them, which the p values do not allow for."
        )
    for entities in summary.get("tested", []):
        inference.show(record, section, findings=False, **entities)


def _finding(record: Record, shares: pd.DataFrame, main: bool) -> str:
    sentences = []
    for level, own in shares.groupby("group", sort=False):
        ranked = own.sort_values("share", ascending=False, kind="stable").head(_MOST_NAMED)
        parts = [
            f"{row.model} in {percent(row.share, 1)}{' of voxels' * (rank == 0)} (confidently in "
            f"{row.n_confident:,})"
            for rank, row in enumerate(ranked.itertuples())
        ]
        people = count(own["n_participants"].iloc[0], "participant")
        who = f"The group {level} ({people})" if level else f"The {people}"
        sentences.append(f"{who} favoured {joined(parts)}.")
    topic = methods.title(record, shares["comparison"].iloc[0])
    return f"{topic}: " * (main and record.summary["several"]) + " ".join(sentences)


def _draw(
    record: Record, section: Section, comparison: str, shares: pd.DataFrame, main: bool
) -> None:
    names, levels = list(dict.fromkeys(shares["model"])), list(dict.fromkeys(shares["group"]))
    title, preset = methods.title(record, comparison), bool(record.settings.get("preset"))

    def volume(level: str, model: str, stat: str) -> tuple[np.ndarray, np.ndarray]:
        own = comparison if record.summary["several"] else None
        return record.volume(group=level or None, comparison=own, model=model, stat=stat)

    if len(levels) == 2:
        # As in the paper: the richer of two alternatives, else the commonest, in both groups.
        focus = names[1] if len(names) == 2 else shares.groupby("model")["share"].sum().idxmax()
        (first, affine), (second, _) = (volume(level, focus, "selected") for level in levels)
        section.brain(
            nib.Nifti1Image((np.sign(first) + 2 * np.sign(second)).astype("f4"), affine),
            f"{title}: {focus}",
            f"Where {focus} was selected, against "
            f"{joined(name for name in names if name != focus)}.",
            "group",
            categories=[*(f"{level} only" for level in levels), "both"],
            viewer=main,
        )
        if preset:
            return
    for level in levels:
        within = f" in the group {level}" if level else ""
        if len(names) == 2:
            confident = volume(level, names[1], "protected")[0] > 0.95
            outlined = f" Outlined: confidently {names[1]}." * bool(confident.any())
            section.brain(
                nib.Nifti1Image(*volume(level, names[1], "frequency")),
                f"{title}{within}",
                f"Red favours {names[1]}, and blue {names[0]}{within}.{outlined}",
                f"frequency of {names[1]}",
                centre=0.5,
                limits=(0, 1),
                highlight=confident,
                viewer=main,
            )
        elif len(names) <= _MOST_COLOURS:
            volumes = [volume(level, name, "selected") for name in names]
            labels = sum(number * np.sign(own) for number, (own, _) in enumerate(volumes, 1))
            image = nib.Nifti1Image(np.asarray(labels, "f4"), volumes[0][1])
            caption = f"The selected model{within}."
            section.brain(
                image, f"{title}{within}", caption, "model", categories=names, viewer=main
            )


def _show_regions(record: Record, section: Section) -> None:
    table = record.table("regions")
    table = table.assign(group=table["group"].fillna(""))
    keys = ["region", "group", "comparison"]
    best = table.loc[table.groupby(keys, sort=False)["frequency"].idxmax()]
    best = best.assign(model=best["model"].where(best["selected"] > 0, "a tie"))
    order = {region: rank for rank, region in enumerate(dict.fromkeys(best["region"]))}
    best = best.sort_values("region", key=lambda regions: regions.map(order), kind="stable")
    section.heading("Regions")
    # Among all models the simplest wins in silence; the other comparisons need reading with that.
    first = next((name for name in ("all", "models") if name in set(best["comparison"])), None)
    headers = {
        "region": "Region",
        "group": "Group",
        "comparison": "Comparison",
        "n_participants": "n",
        "model": "Selected",
        "frequency": "Frequency",
        "exceedance": "Exceedance",
        "protected": "Protected",
    }
    formats = dict.fromkeys(("Frequency", "Exceedance", "Protected"), ".2f")
    for own, caption, folded in (
        (
            best[best["comparison"] == first],
            "The most frequent of all models in each region.",
            False,
        ),
        (
            best[best["comparison"] != first],
            "Each other comparison in each region",
            first is not None,
        ),
    ):
        if len(own):
            section.table(_worded(record, own, headers), caption, formats, folded)


def _show_tables(record: Record, section: Section, shares: pd.DataFrame) -> None:
    section.heading("Shares of voxels")
    if record.has("within"):
        charts.draw_within(record, section)
    headers = {
        "group": "Group",
        "comparison": "Comparison",
        "model": "Model or family",
        "n_participants": "n",
        "n_voxels": "Voxels",
        "share": "Share",
        "n_confident": "Confidently",
    }
    table = _worded(record, shares, headers)
    section.table(table, "Voxels won in each comparison", {"Share": ".1%"}, folded=len(table) > 8)
    if record.has("overlap"):
        headers = {key: headers[key] for key in ("comparison", "model")}
        headers |= {"n_all": "In all groups", "n_any": "In any", "share": "Overlap"}
        table = _worded(record, record.table("overlap"), headers)
        section.table(
            table, "Voxels won in several groups", {"Overlap": ".1%"}, folded=len(table) > 8
        )
    if record.settings.get("preset"):
        models = record.summary["models"]
        table = pd.DataFrame({"Model": models, "Meaning": list(map(methods.meaning, models))})
        section.table(table, "What the models' names mean", folded=True)
    if left_out := record.summary["left_out"]:
        table = pd.DataFrame({"Model": list(left_out), "Reason": list(left_out.values())})
        section.table(table, "Models that were left out.")


def _worded(record: Record, table: pd.DataFrame, headers: dict[str, str]) -> pd.DataFrame:
    table = table.assign(comparison=[methods.title(record, name) for name in table["comparison"]])
    idle = ["group"] * (not record.summary["groups"]) + ["comparison"] * (
        table["comparison"].nunique() < 2
    )
    return table[[key for key in headers if key not in idle]].rename(columns=headers)
