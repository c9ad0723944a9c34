"""The data of chapters 16 to 21, against published totals, their maps and pages."""

import re
from pathlib import Path

import numpy as np
import pytest

from shrinkage_lessons import datasets
from tests.released import record

PAGES = Path(__file__).parents[2] / "book/reference/data"


def test_the_schools_have_the_totals_of_rs_survey_package():
    schools = datasets.schools()
    assert schools["school_type"].value_counts().tolist() == [4421, 1018, 755]
    assert (schools["district"].nunique(), schools["county"].nunique()) == (757, 57)
    assert schools["enrolment"].sum() == 3_811_472
    assert round(schools["api_2000"].mean(), 4) == 664.7126


@pytest.mark.parametrize(
    ("design", "size", "counties", "mean", "pupils"),
    [
        ("stratified", 200, 40, 662.29, 3_687_178),
        # R's total, moved from its wrong weight to the one that its manual gives.
        ("cluster", 183, 11, 644.17, 3_404_940 / 33.847 * 757 / 15),
        ("two-stage", 126, 26, 670.81, 2_639_273),
    ],
)
def test_samples_give_rs_estimates(design, size, counties, mean, pupils):
    sample = datasets.schools(design)
    assert (len(sample), sample["county"].nunique()) == (size, counties)
    assert round(np.average(sample["api_2000"], weights=sample["weight"]), 2) == mean
    assert (sample["enrolment"] * sample["weight"]).sum() == pytest.approx(pupils)


def test_an_unknown_sample_is_refused_with_the_choices():
    with pytest.raises(ValueError, match="'stratified', 'cluster', 'two-stage'"):
        datasets.schools("apistrat")


def test_the_corn_has_the_papers_sample_sizes():
    segments, counties = datasets.corn(), datasets.corn_counties()
    sizes = segments["county"].value_counts()[counties.index]
    assert sizes.tolist() == [1, 1, 1, 2, 3, 3, 3, 3, 4, 5, 5, 6]
    suspect = segments.loc[segments["suspect"], ["county", "corn", "corn_pixels"]]
    assert suspect.to_numpy().tolist() == [["Hardin", 88.59, 340]]


def test_the_census_gives_the_textbook_wage_equation():
    workers = datasets.census()
    experience = workers["experience"]
    X = np.c_[np.ones(len(workers)), workers["education"], experience, experience**2]
    slopes = np.linalg.lstsq(X, workers["log_income"])[0]
    assert len(workers) == 29_501
    assert slopes[:3].round(3).tolist() == [4.516, 0.119, 0.044]
    assert workers.groupby("puma")["state"].nunique().eq(1).all()


def test_votes_are_counted_once_in_every_state():
    cells, results = datasets.votes(), datasets.state_votes()
    assert not cells.duplicated(["state", "age", "race", "college", "female"]).any()
    assert cells["trump"].between(0, cells["voters"]).all()
    assert cells["voters"].sum() == 64_600 - 19_668
    assert set(cells["state"]) == set(results.index) and len(results) == 51
    assert results.notna().all(axis=None)
    # Obama carried 26 states and the District, and only Florida without a majority.
    assert results["obama_2012"].gt(0.5).sum() == 26


def test_murders_are_a_whole_panel_with_the_gaps_that_its_page_names():
    panel = datasets.murders()
    counts = panel.pivot(index="fips", columns="year", values="murders")
    assert counts.shape == (2197, 17) and counts.notna().all(axis=None)
    assert counts.loc["24005", [1983, 1984, 1985]].tolist() == [34, 0, 24]
    absent = set(datasets.state_votes().index) - set(panel["state"])
    assert absent == {"Arizona", "Florida", "Georgia", "Iowa", "Kentucky"}


def test_infant_deaths_have_cressies_totals():
    columns = ["deaths_1974", "births_1974", "deaths_1979", "births_1979"]
    totals = datasets.infant_deaths()[columns].sum()
    assert totals.tolist() == [667, 329_962, 836, 422_392]


def test_georgia_adds_up_to_its_census_count():
    assert datasets.georgia()["population"].sum() == 6_478_216


def test_star_has_the_trials_three_arms():
    pupils = datasets.star()
    arms = pupils["class_type"].value_counts().to_dict()
    assert arms == {"small": 1900, "regular": 2194, "regular with aide": 2231}
    teachers = pupils.groupby("teacher")[["school", "class_type"]].nunique()
    assert teachers.eq(1).all(axis=None)


def test_tables_join_to_their_maps():
    california, country = datasets.shapes("california"), datasets.shapes("us_counties")
    assert set(california.index) ^ set(datasets.schools()["county"]) == {"Alpine"}
    assert set(datasets.murders()["fips"]) - set(country.index) == {"02280"}
    assert country.loc[~country.is_valid, "name"].tolist() == ["Falls Church"]


@pytest.mark.parametrize(
    ("region", "load", "pairs"),
    [
        ("georgia", datasets.georgia, 416),
        ("north_carolina", datasets.infant_deaths, 245),
    ],
)
def test_neighbours_are_mutual_and_touch_on_the_map(region, load, pairs):
    graph, outlines = datasets.neighbours(region), datasets.shapes(region)
    assert load()["fips"].to_dict() == outlines["fips"].to_dict()
    assert list(graph) == list(outlines.index)
    links = {(one, other) for one in graph for other in graph[one]}
    assert len(links) == 2 * pairs and links == {link[::-1] for link in links}
    shape = outlines.geometry.to_dict()
    assert all(shape[one].intersects(shape[other]) for one, other in links)


LOADERS = [n[9:] for n in record.names() if n.startswith("datasets.")]


@pytest.mark.parametrize(
    "name",
    [
        n
        for n in LOADERS
        if getattr(datasets, n).__module__.endswith("datasets")
        and n not in ("shapes", "neighbours")  # which are not tables
    ],
)
def test_each_page_describes_every_column(name):
    index = (PAGES / "index.md").read_text("utf-8")
    page = re.search(rf"\((\w+\.md)\) \|.*`{name}\(", index)[1]
    described = re.findall(r"`(\w+)`", (PAGES / page).read_text("utf-8"))
    table = getattr(datasets, name)()
    assert {*table, table.index.name} - {None} <= set(described)


def test_the_index_lists_every_loader():
    listed = re.findall(r"`(\w+)\(", (PAGES / "index.md").read_text("utf-8"))
    assert set(listed) == set(LOADERS)
