import json

from tf_deepgenmsm._common.advice import Origin, advised, next_step
from tf_deepgenmsm._common.findings import Finding, Remedy, worded

EMPTY = Finding.note("state.empty", "Empty.").mended_by(Remedy.FEWER_STATES)
MISSING = Finding.failed("classical.missing", "Missing.").mended_by(Remedy.MORE_STATES, Remedy.MORE_EFFORT)
OVERLOOKED = Finding.note("classical.overlooked", "Overlooked.").mended_by(Remedy.MORE_STATES)
RARE = Finding.note("kinetics.rarely_seen", "Rare.").mended_by(Remedy.MORE_DATA)
WIDE = Finding.note("sampling.wide", "Wide.").mended_by(Remedy.MORE_DATA)


def test_a_remedy_is_worded_once():
    assert worded(advised([RARE, WIDE])) == ["Rare. Add more runs, or longer ones.", "Wide."]
    assert worded(advised([RARE, WIDE], without_next_step=True)) == ["Rare.", "Wide."]


def test_the_next_step_mends_a_failure_before_a_note():
    step = next_step([RARE, MISSING], Origin.ANY)
    assert step == "Try more states. If that is not enough, try more --effort."
    lines = worded(advised([RARE, MISSING], without_next_step=True))
    assert lines == ["Rare. Add more runs, or longer ones.", "Missing."]
    assert next_step([Finding.passed("lag.converged", "Level.")], Origin.ANY) == ""


def test_fewer_and_more_states_are_never_both_advised():
    assert worded(advised([EMPTY, MISSING])) == ["Empty.", "Missing. Try more states, or more --effort."]
    assert worded(advised([OVERLOOKED, EMPTY])) == ["Overlooked.", "Empty. Try fewer states."]


def test_only_molecules_are_told_to_explore():
    table, molecule, explored = (
        next_step([RARE], Origin.of(is_molecule=is_molecule, is_explored=is_explored))
        for is_molecule, is_explored in [(False, False), (True, False), (True, True)]
    )
    assert "deepgenmsm" not in table and "START.pdb" in molecule and "larger --budget" in explored


def test_a_failure_with_a_remedy_of_its_own_comes_before_all_others():
    biased = Finding.failed("bias.unweighted", "Biased. Fit with --temperature.")
    assert next_step([MISSING, biased], Origin.ANY) == ""
    assert worded(advised([MISSING, biased])) == ["Missing.", "Biased. Fit with --temperature."]


def test_remedies_are_saved_and_older_files_have_none():
    saved = json.loads(json.dumps(MISSING.to_dict()))
    assert Finding.from_dict(saved) == MISSING
    del saved["remedies"]
    assert Finding.from_dict(saved).remedies == ()
