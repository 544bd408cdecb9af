//! The steps of one simulated life, and what must hold after each.

use std::path::PathBuf;
use std::sync::Arc;

use super::chips::{self, pick};
use super::model::{ONES, Operation, State, ZEROS};
use super::subject::NAMES;
use crate::base::seeded::Generator;
use crate::device::testing::{
    PowerSupply, SeededExecutor, assert_space_adds_up_with, table_places,
};
use crate::device::{self, Content, LogicalBlock};
use crate::fs;
use crate::volume::check::{Status, check};
use crate::volume::{Request, Volume, is_worn_out};

const STEPS: u64 = 200;
/// A life ends early after this many writes that find the medium worn out.
const MOST_REFUSALS: u64 = 12;

pub(super) struct Life {
    random: Generator,
    path: PathBuf,
    executor: Arc<SeededExecutor>,
    /// `None` only while the image is closed.
    running: Option<(Volume, PowerSupply)>,
    /// Every state since the last commit, the present one last.
    history: Vec<State>,
    /// Defects have been added, and no repair has followed.
    is_damaged: bool,
    /// The host is full or the power is about to fail, so anything may be refused.
    is_host_failing: bool,
    refusals: u64,
    /// What has happened, for the message of a failure.
    trail: Vec<String>,
    _folder: tempfile::TempDir,
}

/// The medium is too far gone for anything more to be promised.
struct Dead;

impl Drop for Life {
    fn drop(&mut self) {
        if std::thread::panicking() {
            println!("it ended with: {:#?}", &self.trail[self.trail.len().saturating_sub(20)..]);
        }
    }
}

impl Life {
    /// `None` if `format` refuses the chip.
    pub(super) fn begin(seed: u64) -> Option<Self> {
        let (mut random, folder) = (Generator::stream(seed, 0), crate::testing::folder());
        let (path, options) = (folder.path().join("image"), chips::options(seed, &mut random));
        let volume = match Volume::format(&path, &options) {
            Ok(volume) => volume,
            Err(error) => {
                println!("refused: {error:#}");
                let is_reasoned = matches!(
                    error.downcast_ref(),
                    Some(
                        device::Error::Refused(_)
                            | device::Error::Medium(crate::medium::Error::Map(_))
                    )
                );
                let is_frail = is_worn_out(&error) && options.wears_out();
                assert!(is_reasoned || is_frail);
                return None;
            }
        };
        drop(volume);
        let executor = SeededExecutor::new(seed);
        let volume = Volume::on(device::testing::open(&path, &executor)).unwrap();
        let (device, history) = (volume.device(), vec![volume.observe().0]);
        let (blocks, endurance) = (device.blocks(), device.medium().datasheet().endurance);
        println!("{:?}, {blocks} blocks, {endurance:?}, {:?}", device.purpose(), device.code());
        assert!(endurance.is_some() || device.spares().unwrap().shortfall == 0);
        let supply = PowerSupply::of(device.medium());
        let (running, is_damaged, is_host_failing) = (Some((volume, supply)), false, false);
        Some(Self {
            random,
            path,
            executor,
            running,
            history,
            is_damaged,
            is_host_failing,
            refusals: 0,
            trail: Vec::new(),
            _folder: folder,
        })
    }

    /// Tells how many steps it took.
    pub(super) fn run(mut self) -> u64 {
        self.fill();
        self.fill();
        let steps = if self.volume().device().blocks() > 1000 { STEPS / 10 } else { STEPS };
        for step in 0..steps {
            if self.step().is_err() {
                return step;
            } else if self.refusals > MOST_REFUSALS {
                self.remount();
                return step;
            }
        }
        self.fill();
        self.remount();
        steps
    }

    fn step(&mut self) -> Result<(), Dead> {
        match self.random.below(100) {
            0..2 => self.add_defects()?,
            2..4 => self.remount(),
            4..9 => self.cut_power(),
            9..12 => self.fill_host(),
            12 => self.scrub(),
            13..15 => self.fill(),
            _ => self.work(),
        }
        assert_space_adds_up_with(self.volume().device(), self.volume().staged_blocks());
        Ok(())
    }

    fn volume(&self) -> &Volume {
        &self.running.as_ref().expect("the image is open").0
    }

    fn state(&self) -> &State {
        self.history.last().expect("there is a present")
    }

    fn work(&mut self) {
        self.executor.pass_time();
        match self.random.below(6) {
            0 => return self.commit(),
            1 => return self.note_commit(self.volume().commit_data().map_err(Into::into)),
            _ => {}
        }
        let operation = self.draw_operation();
        self.perform(&operation);
    }

    fn draw_operation(&mut self) -> Operation {
        let is_disk = matches!(self.volume(), Volume::Disk(_));
        let name = if is_disk { 0 } else { self.random.below(NAMES) };
        let Some(length) = self.state().0.get(&name).map(|file| file.len() as u64) else {
            return Operation::Create(name);
        };
        let (random, longest) = (&mut self.random, [1, 1, 1, 8, 40, 600]);
        let first = random.below(if is_disk { length } else { length + 3 });
        let (longest, choice) = (pick(random, &longest), random.below(10));
        let count = 1 + random.below(if is_disk { longest.min(length - first) } else { longest });
        match choice {
            0 if first < length => Operation::Punch(name, first..length.min(first + count)),
            1 if !is_disk => Operation::Resize(name, first),
            2 if !is_disk => Operation::Rename(name, (name + 1 + random.below(NAMES - 1)) % NAMES),
            3 if !is_disk => Operation::Delete(name),
            _ => self.draw_write(name, first, count),
        }
    }

    fn draw_write(&mut self, name: u64, first: u64, count: u64) -> Operation {
        let constant = pick(&mut self.random, &[None, None, None, None, Some(ZEROS), Some(ONES)]);
        let versions = (0..count).map(|_| constant.unwrap_or(2 + (self.random.word() >> 1)));
        Operation::Write(name, first, versions.collect())
    }

    /// Writes every block that the size allows.
    fn fill(&mut self) {
        if !self.state().0.contains_key(&0) && !self.perform(&Operation::Create(0)) {
            return;
        }
        let write = self.draw_write(0, 0, self.volume().device().blocks());
        self.perform(&write);
    }

    /// Tells whether it succeeded.
    fn perform(&mut self, operation: &Operation) -> bool {
        let outcome = self.volume().perform(operation);
        self.trail.push(format!("{:.30}: {outcome:?}", format!("{operation:?}")));
        let after = match operation {
            Operation::Write(name, first, versions) if self.volume().stores_raw() => {
                self.state().after(&Operation::Write(*name, *first, vec![ZEROS; versions.len()]))
            }
            _ => self.state().after(operation),
        };
        let Err(error) = outcome else {
            self.history.push(after);
            return true;
        };
        self.assert_excused(&error);
        self.refusals += u64::from(matches!(error, fs::Error::WornOut));
        let found = self.volume().observe().0;
        assert!(found.lies_between(self.state(), &after), "after {error} in {operation:?}");
        self.history.extend([after, found]);
        false
    }

    fn assert_excused(&self, error: &fs::Error) {
        match (error, self.volume()) {
            (fs::Error::Device(device::Error::Medium(_)), _) if self.is_host_failing => {}
            (fs::Error::Full, Volume::Files(files)) => assert!(files.usage().available_blocks < 16),
            (fs::Error::WornOut, volume) => {
                let (spares, medium) =
                    (volume.device().spares().unwrap(), volume.device().medium());
                let is_as_made = medium.datasheet().endurance.is_none()
                    && medium.defect_maps().unwrap().len() == 1;
                assert!(!is_as_made && spares.spare_blocks == 0, "worn out with {spares:?}");
            }
            _ => panic!("{error}"),
        }
    }

    fn commit(&mut self) {
        self.note_commit(self.volume().commit());
    }

    fn note_commit(&mut self, outcome: anyhow::Result<()>) {
        self.trail.push(format!("commit: {:?}", outcome.as_ref().map_err(ToString::to_string)));
        match outcome {
            Ok(()) => _ = self.history.drain(..self.history.len() - 1),
            Err(error) => assert!(self.is_host_failing && !is_worn_out(&error), "{error:#}"),
        }
    }

    fn scrub(&mut self) {
        self.trail.push("scrub".into());
        let scrubbed = self.volume().serve(&Request::Scrub, &mut |_, _| Ok(()));
        self.note_commit(scrubbed.map(drop));
        assert!(self.volume().observe().0 == *self.state(), "a scrub changed the contents");
    }

    fn open(&mut self) {
        self.trail.push("open".into());
        let volume = Volume::on(device::testing::open(&self.path, &self.executor)).unwrap();
        let supply = PowerSupply::of(volume.device().medium());
        (self.running, self.is_host_failing) = (Some((volume, supply)), false);
    }

    fn remount(&mut self) {
        self.trail.push("remount".into());
        self.note_commit(self.volume().close());
        self.running = None;
        if self.random.below(2) == 0 {
            let verdict = check(&self.path, false, &mut |_, _| Ok(())).unwrap();
            assert!(self.is_damaged || verdict.status == Status::Clean, "{verdict:?}");
        }
        self.open();
        assert!(self.volume().observe() == (self.state().clone(), true), "a remount changed it");
    }

    fn cut_power(&mut self) {
        self.trail.push("the power will fail".into());
        let most_events = pick(&mut self.random, &[4, 12, 100]);
        let events = self.random.below(most_events) as usize;
        self.running.iter().for_each(|(_, supply)| supply.fail_after(events));
        self.is_host_failing = true;
        for _ in 0..30 {
            match self.random.below(30) {
                _ if self.running.iter().any(|(_, supply)| supply.has_failed()) => break,
                0 => self.scrub(),
                1 => self.note_commit(self.volume().close()),
                _ => self.work(),
            }
        }
        let (volume, supply) = self.running.take().expect("the image is open");
        drop(volume);
        supply.cut(&self.path, &mut self.random);
        self.open();
        let (found, is_whole) = self.volume().observe();
        let is_on_the_way = |step: &[State]| found.lies_between(&step[0], &step[1]);
        let is_known = found == *self.state() || self.history.windows(2).any(is_on_the_way);
        assert!(is_whole && is_known, "a commit is lost");
        self.history = vec![found];
    }

    fn total_wear(&self) -> u64 {
        let mut total = 0;
        self.volume().device().medium().for_each_worn(|_, it| total += u64::from(it)).unwrap();
        total
    }

    fn fill_host(&mut self) {
        self.trail.push("the host fills up".into());
        self.executor.finish_jobs();
        let (writes, wear) = (pick(&mut self.random, &[0, 0, 1, 2, 5, 20]), self.total_wear());
        self.volume().device().medium().fill_host_after(Some(writes));
        self.is_host_failing = true;
        (0..6).for_each(|_| self.work());
        assert!(writes > 0 || self.total_wear() == wear, "refused writes wore the medium");
        self.volume().device().medium().fill_host_after(None);
        self.is_host_failing = false;
    }

    fn add_defects(&mut self) -> Result<(), Dead> {
        self.trail.push("add defects".into());
        self.commit();
        let unreadable_before = self.volume().unreadable_blocks();
        let (volume, _) = self.running.as_ref().expect("the image is open");
        let (device, random) = (volume.device(), &mut self.random);
        let (medium, mut aims) = (device.medium(), table_places(device));
        let metadata: Vec<u64> = device.runs_holding(Content::Metadata).flatten().collect();
        let mut blocks = vec![random.below(device.blocks()), random.below(device.blocks())];
        blocks.extend((0..2).filter_map(|_| metadata.get(random.below(8) as usize)));
        aims.extend(blocks.into_iter().filter_map(|block| device.locate(LogicalBlock(block))));
        let (aims, cells): (Vec<u64>, _) =
            (aims.iter().map(|it| it.0).collect(), medium.cells_per_block());
        let map = chips::damage(random, medium.levels(), (medium.blocks(), cells.into()), &aims);
        volume.add_defects(&map, None).unwrap();
        self.is_damaged = true;

        let (added, mut defects) = (medium.defect_maps().unwrap().pop().unwrap(), Vec::new());
        let unreadable = volume.unreadable_blocks();
        for block in unreadable.iter().filter(|block| !unreadable_before.contains(block)) {
            let place = device.locate(*block).expect("the block map is whole");
            added.defects_in(place.0 * u64::from(cells), cells, &mut defects);
            assert!(!defects.is_empty(), "{block:?} was not hit, and is lost");
        }
        // Where not even the tables can be mended, all bets but right data are off.
        if device.has_unsaved_repairs() || device.has_stale_tables() {
            assert!(device.spares().unwrap().spare_blocks == 0, "spares were not used for mending");
            volume.observe();
            return Err(Dead);
        }
        if metadata.iter().filter(|&&it| unreadable.contains(&LogicalBlock(it))).count() > 1 {
            return self.repair();
        }
        let (found, is_whole) = volume.observe();
        assert!(is_whole);
        for (name, index) in found.losses_since(self.state()) {
            assert!(volume.block_of(name, index).is_some_and(|it| unreadable.contains(&it)));
        }
        self.history = vec![found];
        match self.random.below(4) {
            0 => self.repair()?,
            1 => self.remount(),
            _ => self.cut_power(),
        }
        Ok(())
    }

    /// Both copies of a node may be lost. What could be read before, still can.
    fn repair(&mut self) -> Result<(), Dead> {
        self.trail.push("repair".into());
        let (before, _) = self.volume().observe();
        self.note_commit(self.volume().close());
        self.running = None;
        let verdict = check(&self.path, true, &mut |_, _| Ok(())).unwrap();
        self.open();
        let (found, is_whole) = self.volume().observe();
        for (name, file) in &before.0 {
            assert!(found.0.get(name) == Some(file), "file {name} is not as it was: {verdict:?}");
        }
        if verdict.status == Status::Damaged {
            return Err(Dead);
        }
        assert!(is_whole);
        (self.history, self.is_damaged) = (vec![found], false);
        Ok(())
    }
}
