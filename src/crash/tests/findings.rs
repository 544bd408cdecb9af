//! What is said of a trace whose states fail.

use super::script::{Script, Seen, seen};
use crate::crash::advice::advice;
use crate::crash::explore::{Exploration, Explorer, Judge, Limits, Verdict};
use crate::crash::model::{Model, Rules};
use crate::crash::state::State;

struct Check<F>(F);

impl<F: Fn(&Seen) -> Verdict + Sync> Judge for Check<F> {
    fn judge(&self, state: &State) -> anyhow::Result<Verdict> {
        Ok(self.0(&seen(state)))
    }
}

fn explore(
    script: &Script,
    model: Model,
    limits: Limits,
    judge: impl Fn(&Seen) -> Verdict + Sync,
) -> Exploration {
    let rules = Rules::new(&script.0, model);
    Explorer::new(&script.0, &rules, &Check(judge)).run(&limits, &|_, _| {}).unwrap()
}

fn limits(max_states: u64, jobs: usize) -> Limits {
    Limits { max_states, jobs, seed: 1 }
}

fn passes_if(is_sound: bool) -> Verdict {
    if is_sound { Verdict::Passed } else { Verdict::Failed }
}

/// Each finding's advice, up to the remedy.
fn said(script: &Script, model: Model, is_sound: impl Fn(&Seen) -> bool + Sync) -> Vec<String> {
    let found = explore(script, model, limits(600, 2), |seen| passes_if(is_sound(seen)));
    let counted: u64 = found.findings.iter().flatten().map(|cause| cause.states).sum();
    assert_eq!(counted, found.failed_states);
    let advice = found.findings.iter().map(|causes| advice(&script.0, &causes[0].crash));
    advice.map(|it| it.split(':').next().unwrap().into()).collect()
}

fn holds(seen: &Seen, path: &str, bytes: &[u8]) -> bool {
    seen.0.get(path).is_some_and(|file| file.1 == bytes)
}

#[test]
fn two_missing_syncs_are_two_findings() {
    let mut script = Script::with(&[("f", b"old")]);
    script.create("t").write("t", 0, b"new").rename("t", "f").print("saved\n");
    let is_sound = |it: &Seen| holds(it, "f", b"new") || (it.1 == 0 && holds(it, "f", b"old"));
    let file = "t was written, but not synced before t was renamed to f";
    let folder = "t was renamed to f, but its folder was not synced before saved was printed";
    assert_eq!(said(&script, Model::Weak, is_sound), [file, folder]);
    assert_eq!(said(&script, Model::Ext4, is_sound), [folder]);
    assert!(said(&script, Model::Kill, is_sound).is_empty());
}

#[test]
fn an_unsafe_step_is_not_taken_for_a_missing_sync() {
    let mut script = Script::with(&[("f", b"old"), ("t", b"new")]);
    script.unlink("f").rename("t", "f").fsync(".");
    for model in [Model::Kill, Model::Ext4, Model::Weak] {
        let said = said(&script, model, |it| it.0.contains_key("f"));
        assert!(
            matches!(&said[..], [one] if one.starts_with("f was deleted before t was renamed to f,"))
        );
    }
}

#[test]
fn a_torn_write_and_a_size_without_data_are_told_apart() {
    let mut script = Script::with(&[("f", &[1; 1024])]);
    script.write("f", 0, &[2; 1024]).fsync("f");
    let torn = said(&script, Model::Weak, |it| it.0["f"].1[0] == it.0["f"].1[512]);
    assert!(matches!(&torn[..], [one] if one.contains("torn")), "{torn:?}");

    let mut script = Script::with(&[("f", b"")]);
    script.write("f", 0, &[2; 1024]).fsync("f");
    let zeros = said(&script, Model::Weak, |it| !it.0["f"].1.contains(&0));
    assert!(matches!(&zeros[..], [one] if one.contains("zeros")), "{zeros:?}");
}

/// Replaces `f` again and again, and in the round `careless` without syncing the new file.
fn rounds(count: u8, is_careless: impl Fn(u8) -> bool) -> Script {
    let mut script = Script::with(&[("f", &[1])]);
    for round in 2..count + 2 {
        let name = &format!("t{}", char::from(b'a' + round % 26));
        script.create(name).write(name, 0, &[round]);
        if !is_careless(round) {
            script.fsync(name);
        }
        script.rename(name, "f").fsync(".").print(".");
    }
    script
}

fn has_a_round(seen: &Seen) -> bool {
    matches!(seen.0["f"].1[..], [round] if usize::from(round) > seen.1)
}

#[test]
fn a_bug_in_every_round_is_one_finding_and_one_in_a_single_round_is_found() {
    assert_eq!(said(&rounds(200, |_| true), Model::Weak, has_a_round).len(), 1);
    assert_eq!(said(&rounds(200, |round| round == 77), Model::Weak, has_a_round).len(), 1);
    assert!(said(&rounds(200, |_| false), Model::Weak, has_a_round).is_empty());
}

#[test]
fn a_reordering_that_later_calls_hide_is_found() {
    let mut script = Script::with(&[("data", b"0"), ("index", b"0"), ("noise", &[1; 512 * 40])]);
    for round in 0..100 {
        script.write("noise", 0, &[round + 2; 512 * 40]);
    }
    script.write("data", 0, b"1").write("index", 0, b"1").write("index", 0, b"2").fsync("data");
    let is_sound = |it: &Seen| holds(it, "data", b"1") || !holds(it, "index", b"1");
    let found = explore(&script, Model::Weak, limits(60, 2), |it| passes_if(is_sound(it)));
    let advice = advice(&script.0, &found.findings[0][0].crash);
    assert!(advice.starts_with("data was written, but not synced before index was written"));
}

#[test]
fn many_causes_of_one_kind_are_put_together() {
    let names = ["p", "q", "r", "s", "t"];
    let mut script = Script::with(&names.map(|name| (name, &b"old"[..])));
    names.iter().for_each(|name| _ = script.write(name, 0, b"new"));
    script.print("saved");
    let is_sound = |it: &Seen| it.1 == 0 || names.iter().all(|name| holds(it, name, b"new"));
    let found = explore(&script, Model::Weak, limits(600, 2), |it| passes_if(is_sound(it)));
    assert_eq!(Vec::from_iter(found.findings.iter().map(Vec::len)), [5]);
}

#[test]
fn a_search_is_exhaustive_only_if_no_state_is_left() {
    let mut script = Script::with(&[("f", &[1; 4096])]);
    script.write("f", 0, &[2; 4096]);
    for (max_states, states, is_exhaustive) in
        [(1, 1, false), (255, 255, false), (256, 256, true), (999, 256, true)]
    {
        let found = explore(&script, Model::Weak, limits(max_states, 2), |_| Verdict::Passed);
        assert_eq!((found.states, found.is_exhaustive), (states, is_exhaustive));
    }
}

#[test]
fn the_number_of_jobs_changes_nothing() {
    let script = rounds(60, |round| round % 7 == 0);
    let [one, many] = [1, 5].map(|jobs| {
        let found =
            explore(&script, Model::Weak, limits(600, jobs), |it| passes_if(has_a_round(it)));
        let causes = found.findings.into_iter().flatten().map(|it| (it.crash, it.states));
        (found.states, found.failed_states, Vec::from_iter(causes))
    });
    assert!(one == many && one.1 > 0);
}

#[test]
fn checks_that_hang_are_findings_and_end_the_search() {
    let script = rounds(60, |_| true);
    let judge = |it: &Seen| if has_a_round(it) { Verdict::Passed } else { Verdict::Hung };
    let found = explore(&script, Model::Weak, limits(600, 1), judge);
    assert!(found.gave_up && found.failed_states == 4 && !found.findings.is_empty());
}
