"""The specialists' sections of a run's page: its figures, history, theory and settings."""

from dataclasses import replace
from typing import Any

from hpccrime.case.loading import as_toml
from hpccrime.report import charts
from hpccrime.report.facts import key_figures
from hpccrime.report.parts import PageSection
from hpccrime.storage.results import Results


def run_details(run: Results, theory: dict[str, Any]) -> list[PageSection]:
    growth = [charts.stability_chart(theory)] if theory["rates"] else []
    predicted = [
        theory["sentence"],
        "This is about patterns that grow out of an even start. It says nothing of peaks that the "
        "case's own fields put on the map.",
    ]
    spans = run.summary.get("spans") or []
    since = [
        f"These hold from t = {each['start']:.10g}. “The run” says what differed before."
        for each in spans[1:][-1:]
    ]
    versions = ", ".join(f"{name} {each}" for name, each in run.summary["versions"].items())
    sections = [
        PageSection("run", "The run", facts=key_figures(run.summary), notes=run.inputs.notes),
        PageSection("history", "Over time", charts=charts.history_charts(run)),
        PageSection("theory", "What linear stability predicts", predicted, charts=growth),
        PageSection(
            "settings", "Settings", since, listing=as_toml(run.case), notes=[f"{versions}."]
        ),
    ]
    return [replace(each, for_specialists=True) for each in sections]
