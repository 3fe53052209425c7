"""Keeps the list of `./dev mutate` in step with the sources, the tests and the architecture."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

from all_mutations import MUTATIONS
from mutations import DoesNotApply

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.parametrize("mutation", MUTATIONS, ids=lambda mutation: mutation.name)
def test_a_mutation_applies(mutation):
    source = (ROOT / mutation.file).read_text()
    assert mutation.apply(source) != source


def test_each_named_test_exists():
    declared = {f"{suite}.{name}" for path in (ROOT / "tests").rglob("*_test.cpp") for suite, name
                in re.findall(r"^TEST(?:_[FP])?\((\w+),\s+(\w+)\)", path.read_text(), re.MULTILINE)}
    assert {mutation.test for mutation in MUTATIONS} - declared == set()


def rules_under(heading, page):
    text = (ROOT / "docs" / page).read_text()
    section = text.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    _heading, *rules = re.findall(r"^\| ([^|]+) \|", section, re.MULTILINE)
    return set(rules)


def test_each_rule_of_the_architecture_has_a_mutation():
    rules = (rules_under("The log alone is enough", "architecture.md")
             | rules_under("The rules", "tier-design.md")
             | rules_under("The rules", "replication-stream.md")
             | rules_under("The rules", "replication-groups.md"))
    assert rules == {mutation.rule for mutation in MUTATIONS}


def test_names_are_unique():
    assert len({mutation.name for mutation in MUTATIONS}) == len(MUTATIONS)


@pytest.mark.parametrize("after, source", [
    ("", "void f() {\n}"),
    ("", "void f() {\n  wait(); wait();\n}"),
    ("f()", "void f() {\n}\nvoid g() {\n  wait();\n}"),
])
def test_a_step_that_is_gone_or_ambiguous_is_an_error(after, source):
    with pytest.raises(DoesNotApply):
        replace(MUTATIONS[0], old="wait();", after=after).apply(source)
