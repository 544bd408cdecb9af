//! The search against a second reading of the models, which is slow and plain: it tries every subset
//! of the changes at every point, with a rule for each pair of changes, on files that are vectors.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use super::script::{SUBFOLDER, Script, Seen, seen, slot};
use crate::base::seeded::Generator;
use crate::crash::model::{Model, Rules};
use crate::crash::search::Search;
use crate::crash::shrink::Shrinker;
use crate::crash::state::{Crash, State};
use crate::crash::tree::ROOT;
use crate::testing::generator;

/// Few names and places, so that calls meet. The first two names are there from the start.
const PATHS: [&str; 4] = ["a", "d/b", "c", "d/e"];
const PLACES: [usize; 6] = [0, 2, 510, 512, 514, 1023];
const OLD: [&[u8]; 2] = [&[1; 514], &[2; 3]];
const MOST_STEPS: usize = 10;

#[derive(Clone, Debug)]
enum Step {
    /// Paths, with the file before and after.
    Names(Vec<(&'static str, Option<usize>, Option<usize>)>),
    Write {
        file: usize,
        bytes: Range<usize>,
        value: u8,
    },
    Size {
        file: usize,
        from: usize,
        to: usize,
    },
    Truncate {
        file: usize,
        size: usize,
    },
    Mode {
        file: usize,
        mode: u32,
    },
}

#[derive(Clone, Debug)]
enum Effect {
    Change { file: usize, steps: Vec<Step> },
    Sync { node: usize, bytes: Range<usize>, is_data_only: bool },
    SyncAll,
    Print,
}

impl Step {
    fn is_of(&self, node: usize) -> bool {
        match self {
            Self::Names(names) => names.iter().any(|it| slot(it.0).0 == node),
            Self::Write { file, .. }
            | Self::Size { file, .. }
            | Self::Truncate { file, .. }
            | Self::Mode { file, .. } => *file == node,
        }
    }

    fn is_journalled(&self) -> bool {
        matches!(self, Self::Names(_) | Self::Truncate { .. } | Self::Mode { .. })
    }
}

/// Whether the last of `steps` cannot last without the first.
fn needs(model: Model, steps: &[Step]) -> bool {
    use Step::{Mode, Names, Size, Truncate, Write};
    let [early, between @ .., late] = steps else { return false };
    let is_cut = |file| between.iter().any(|it| matches!(it, Truncate { .. }) && it.is_of(file));
    let in_all = match (early, late) {
        (Names(one), Names(other)) => one.iter().any(|it| other.iter().any(|that| it.0 == that.0)),
        (Write { bytes: one, .. }, Write { file, bytes: other, .. }) => {
            early.is_of(*file) && one.start / 512 == other.start / 512
        }
        (Mode { .. }, Mode { file, .. }) => early.is_of(*file),
        _ => false,
    };
    let in_ext4 = match (early, late) {
        _ if early.is_journalled() => match (early, late) {
            (Truncate { size, .. }, Write { file, bytes, .. }) => {
                early.is_of(*file) && *size < bytes.end
            }
            _ => !matches!(late, Write { .. }),
        },
        (_, Names(names)) => {
            names.iter().any(|it| it.1.and(it.2).is_some_and(|it| early.is_of(it)))
        }
        (Write { bytes, .. }, Size { file, to, .. }) => {
            early.is_of(*file) && bytes.start / 512 == (to - 1) / 512
        }
        (Size { .. }, Size { file, .. }) => early.is_of(*file) && !is_cut(*file),
        (Size { from, .. }, Truncate { file, size }) => {
            early.is_of(*file) && !is_cut(*file) && from < size
        }
        _ => false,
    };
    in_all || (model == Model::Ext4 && in_ext4)
}

/// The steps so far, as bits of sets.
struct Reference {
    model: Model,
    steps: Vec<Step>,
    needs: Vec<u32>,
    saved: u32,
    /// The files whose times the journal has yet to save.
    touched: BTreeSet<usize>,
    printed: usize,
}

impl Reference {
    fn those(&self, is_chosen: impl Fn(&Step) -> bool) -> u32 {
        self.steps.iter().enumerate().filter(|(_, it)| is_chosen(it)).map(|(bit, _)| 1 << bit).sum()
    }

    fn with_needs(&self, set: u32) -> u32 {
        let add =
            |set: u32, bit: usize| if set >> bit & 1 == 1 { set | self.needs[bit] } else { set };
        (0..self.steps.len()).rev().fold(set, add)
    }

    fn apply(&mut self, effect: &Effect) {
        match effect {
            Effect::Change { file, steps } => {
                self.touched.insert(*file);
                for step in steps {
                    self.steps.push(step.clone());
                    let needed =
                        (0..self.steps.len()).filter(|&it| needs(self.model, &self.steps[it..]));
                    self.needs.push(needed.map(|bit| 1 << bit).sum());
                }
            }
            Effect::Sync { node, bytes, is_data_only } => self.sync(*node, bytes, *is_data_only),
            Effect::SyncAll => (self.saved, self.touched) = (self.those(|_| true), BTreeSet::new()),
            Effect::Print => self.printed += 1,
        }
        if self.model == Model::Kill {
            self.saved = self.those(|_| true);
        }
    }

    fn sync(&mut self, node: usize, range: &Range<usize>, is_data_only: bool) {
        let reasons = self.those(|step| match step {
            Step::Names(names) => {
                step.is_of(node) || names.iter().any(|it| [it.1, it.2].contains(&Some(node)))
            }
            Step::Size { .. } | Step::Truncate { .. } => step.is_of(node),
            _ => false,
        });
        let has_times = !is_data_only && self.touched.contains(&node);
        if self.model == Model::Ext4 && (reasons & !self.saved != 0 || has_times) {
            self.saved |= self.those(Step::is_journalled);
            self.touched.clear();
        }
        self.saved |= self.those(|step| match step {
            Step::Write { bytes, .. } => step.is_of(node) && range.contains(&bytes.start),
            Step::Mode { .. } => step.is_of(node) && !is_data_only,
            _ => step.is_of(node),
        });
        self.saved = self.with_needs(self.saved);
    }

    fn states(&self) -> impl Iterator<Item = Seen> {
        let is_allowed =
            |&kept: &u32| kept & self.saved == self.saved && self.with_needs(kept) == kept;
        (0..1 << self.steps.len()).filter(is_allowed).map(|kept| self.state(kept))
    }

    fn state(&self, kept: u32) -> Seen {
        let mut names = BTreeMap::from([(PATHS[0], 2), (PATHS[1], 3)]);
        let mut files = vec![(0, 0, [0; 1100]); 4 + MOST_STEPS + 4];
        for (file, old) in files[2..].iter_mut().zip(OLD) {
            file.1 = old.len();
            file.2[..old.len()].copy_from_slice(old);
        }
        for (_, step) in self.steps.iter().enumerate().filter(|(bit, _)| kept >> bit & 1 == 1) {
            match step.clone() {
                Step::Names(all) => all.into_iter().for_each(|(path, _, after)| match after {
                    Some(file) => _ = names.insert(path, file),
                    None => _ = names.remove(path),
                }),
                Step::Write { file, bytes, value } => files[file].2[bytes].fill(value),
                Step::Size { file, to, .. } => files[file].1 = to.max(files[file].1),
                Step::Truncate { file, size } => {
                    files[file].1 = size;
                    files[file].2[size..].fill(0);
                }
                Step::Mode { file, mode } => files[file].0 = mode,
            }
        }
        let file = |file: usize| (files[file].0, files[file].2[..files[file].1].to_vec());
        (names.into_iter().map(|(path, it)| (path.into(), file(it))).collect(), self.printed)
    }
}

/// Makes one random call in the script, and says the same in the reference's terms.
fn random_call(script: &mut Script, generator: &mut Generator) -> Option<Effect> {
    let mut below = |bound: usize| generator.below(bound as u64) as usize;
    let (path, other, place) = (PATHS[below(4)], PATHS[below(4)], PLACES[below(6)]);
    let Some(file) = script.find(path) else {
        (below(2) == 0).then_some(())?;
        let file = script.create(path).find(path)?;
        return Some(Effect::Change {
            file,
            steps: vec![Step::Names(vec![(path, None, Some(file))])],
        });
    };
    let (size, replaced) = (script.0.size(file) as usize, script.find(other));
    let (_, steps) = match below(16) {
        0..5 => {
            let (start, value) = ([place, size.min(1023)][below(2)], below(3) as u8);
            let end = start + 1 + below(4);
            (
                script.write(path, start as u64, &vec![value; end - start]),
                write_steps(file, size, start..end, value),
            )
        }
        5 | 6 if place != size => {
            (script.truncate(path, place as u64), vec![Step::Truncate { file, size: place }])
        }
        7 | 8 if replaced != Some(file) => {
            let names = vec![(path, Some(file), None), (other, replaced, Some(file))];
            (script.rename(path, other), vec![Step::Names(names)])
        }
        9 if replaced.is_none() => {
            (script.link(path, other), vec![Step::Names(vec![(other, None, Some(file))])])
        }
        9 => (script.unlink(path), vec![Step::Names(vec![(path, Some(file), None)])]),
        10 => (script.chmod(path, place as u32), vec![Step::Mode { file, mode: place as u32 }]),
        11..14 => {
            let (path, node) =
                [(path, file), (path, file), (".", ROOT), ("d", SUBFOLDER)][below(4)];
            let (bytes, is_data_only) =
                ([0..2048, 0..2048, 0..512][below(3)].clone(), below(2) == 0);
            script.sync_part(path, bytes.start as u64..bytes.end as u64, is_data_only);
            return Some(Effect::Sync { node, bytes, is_data_only });
        }
        14 => return Some((script.print("."), Effect::Print).1),
        15 if below(3) == 0 => return Some((script.sync(), Effect::SyncAll).1),
        _ => return None,
    };
    Some(Effect::Change { file, steps })
}

fn write_steps(file: usize, mut size: usize, bytes: Range<usize>, value: u8) -> Vec<Step> {
    let mut steps = Vec::new();
    for sector in bytes.start / 512..bytes.end.div_ceil(512) {
        let part = bytes.start.max(sector * 512)..bytes.end.min(sector * 512 + 512);
        steps.push(Step::Write { file, bytes: part.clone(), value });
        if part.end > size {
            steps.push(Step::Size {
                file,
                from: std::mem::replace(&mut size, part.end),
                to: part.end,
            });
        }
    }
    steps
}

fn random_run(generator: &mut Generator) -> (Script, Vec<Effect>) {
    let mut script = Script::with(&[(PATHS[0], OLD[0]), (PATHS[1], OLD[1])]);
    let (mut effects, mut count) = (Vec::new(), 0);
    while count + 2 < MOST_STEPS {
        let Some(effect) = random_call(&mut script, generator) else { continue };
        count += if let Effect::Change { steps, .. } = &effect { steps.len() } else { 0 };
        effects.push(effect);
    }
    (script, effects)
}

#[test]
fn the_search_gives_exactly_the_states_that_a_model_allows() {
    let mut generator = generator(1);
    for _ in 0..400 {
        let (Script(trace), effects) = random_run(&mut generator);
        let mut stricter = BTreeSet::new();
        for model in [Model::Kill, Model::Ext4, Model::Weak] {
            let (steps, needs, touched) = Default::default();
            let mut reference = Reference { model, steps, needs, saved: 0, touched, printed: 0 };
            let mut allowed = BTreeSet::from_iter(reference.states());
            for effect in &effects {
                reference.apply(effect);
                allowed.extend(reference.states());
            }
            let rules = Rules::new(&trace, model);
            let mut search = Search::new(&trace, &rules, generator.word());
            let found: BTreeSet<_> = search.by_ref().map(|(_, state)| seen(&state)).collect();
            let (missed, invented) = (allowed.difference(&found), found.difference(&allowed));
            assert_eq!((missed.count(), invented.count()), (0, 0), "{model:?}: {effects:?}");
            assert!(search.is_complete() && stricter.is_subset(&found), "{model:?}: {effects:?}");
            stricter = found;
        }
    }
}

#[test]
fn a_shrunk_crash_is_allowed_fails_and_needs_each_lost_call() {
    let mut generator = generator(2);
    let mut shrunk_with_losses = 0;
    for round in 0..200 {
        let (Script(trace), effects) = random_run(&mut generator);
        let rules = Rules::new(&trace, [Model::Ext4, Model::Weak][round % 2]);
        let fails = |crash: &Crash| State::after(&trace, crash).fingerprint().is_multiple_of(4);
        let mut shrinker =
            Shrinker { trace: &trace, rules: &rules, fails: |it: &Crash| Ok(fails(it)) };
        for (crash, _) in Search::new(&trace, &rules, 1).take(40).filter(|(it, _)| fails(it)) {
            let shrunk = shrinker.shrink(crash).unwrap();
            let Crash { point, lost } = &shrunk;
            let allowed = rules.lose(&rules.at_risk(&trace, *point), |it| lost.contains(&it));
            assert!(fails(&shrunk) && allowed == *lost, "{shrunk:?} of {effects:?}");
            for call in trace.operations_of(lost) {
                let lost = rules.restore(lost, |change| trace.owners[change] == call);
                assert!(!fails(&Crash { point: *point, lost }), "{shrunk:?} of {effects:?}");
            }
            shrunk_with_losses += usize::from(!lost.is_empty());
        }
    }
    assert!(shrunk_with_losses > 100);
}
