//! The steps of one simulated life, and what must hold after each.

use super::chips::{self, pick};
use super::failures::Dead;
use super::model::{ONES, Operation, State, ZEROS};
use super::subject::NAMES;
use super::{Life, Situation};
use crate::base::seeded::Generator;
use crate::code::block::room::essential_blocks;
use crate::device::testing::{
    HostCache, PowerSupply, SeededExecutor, assert_allocator_finds_every_good_block,
    assert_space_adds_up_with, bad_blocks,
};
use crate::device::{self, Device};
use crate::volume::check::{Status, check};
use crate::volume::{Request, Volume};
use crate::{fs, medium};

const STEPS: u64 = 200;
/// A life ends early after this many writes that find the medium worn out.
const MOST_REFUSALS: u64 = 12;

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
                println!("refused: {error}");
                let is_reasoned = match error {
                    fs::Error::Device(device::Error::Refused(_))
                    | fs::Error::Device(device::Error::Medium(medium::Error::Map(_))) => true,
                    fs::Error::WornOut => options.wears_out(),
                    _ => false,
                };
                assert!(is_reasoned);
                return None;
            }
        };
        drop(volume);
        let (executor, host_cache) = (SeededExecutor::new(seed), HostCache::of(&path));
        if !options.wears_out() {
            assert_has_its_room(device::testing::open(&path, &executor));
        }
        let volume = Volume::on(device::testing::open(&path, &executor)).unwrap();
        let (device, history) = (volume.device(), vec![volume.observe().0]);
        let (blocks, endurance) = (device.blocks(), device.medium().datasheet().endurance);
        println!("{:?}, {blocks} blocks, {endurance:?}, {:?}", device.purpose(), device.code());
        let supply = PowerSupply::of(device.medium());
        let (running, is_damaged, is_host_failing) = (Some((volume, supply)), false, false);
        Some(Self {
            random,
            path,
            executor,
            host_cache,
            running,
            history,
            is_damaged,
            is_host_failing,
            refusals: 0,
            trail: Vec::new(),
            met: Vec::new(),
            _folder: folder,
        })
    }

    /// Tells how many steps it took.
    pub(super) fn run(&mut self) -> u64 {
        self.fill();
        self.fill();
        let steps = if self.volume().device().blocks() > 1000 { STEPS / 10 } else { STEPS };
        for step in 0..steps {
            if self.step().is_err() {
                return step;
            } else if self.refusals > MOST_REFUSALS {
                self.wear_out_records();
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
            15..18 => self.fail_flush(),
            18..26 => self.stream(),
            _ => self.work(),
        }
        assert_space_adds_up_with(self.volume().device(), self.volume().staged_blocks());
        Ok(())
    }

    pub(super) fn volume(&self) -> &Volume {
        &self.running.as_ref().expect("the image is open").0
    }

    pub(super) fn state(&self) -> &State {
        self.history.last().expect("there is a present")
    }

    pub(super) fn note_if(&mut self, is_met: bool, situation: Situation) {
        self.met.extend(is_met.then_some(situation));
    }

    pub(super) fn work(&mut self) {
        self.executor.pass_time();
        match self.random.below(6) {
            0 => return self.commit(),
            1 => return self.note_commit(self.volume().commit_data()),
            _ => {}
        }
        let is_disk = matches!(self.volume(), Volume::Disk(_));
        let name = if is_disk { 0 } else { self.random.below(NAMES) };
        let operation = self.draw_operation(name);
        self.perform(&operation);
    }

    /// Writes a batch or more to file 0, if the write buffer has room. Tells whether it did.
    pub(super) fn write_batches(&mut self) -> bool {
        let count = 64 + self.random.below(100);
        let is_buffered = matches!(self.volume(), Volume::Files(_))
            && self.volume().device().has_ample_room_for(count)
            && self.state().0.contains_key(&0);
        let first = self.random.below(100);
        let write = self.draw_write(0, first, count);
        is_buffered && self.perform(&write)
    }

    /// Changes a file while batches of it are being coded.
    fn stream(&mut self) {
        if !self.state().0.contains_key(&0) {
            self.perform(&Operation::Create(0));
        }
        if !self.write_batches() {
            return self.work();
        }
        let length = self.state().0[&0].len() as u64;
        let first = self.random.below(length);
        let change = match self.random.below(3) {
            0 => Operation::Punch(0, first..length.min(first + 40)),
            1 => Operation::Resize(0, first),
            _ => self.draw_operation(0),
        };
        self.perform(&change);
        self.work();
    }

    fn draw_operation(&mut self, name: u64) -> Operation {
        let is_disk = matches!(self.volume(), Volume::Disk(_));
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
        let discards = matches!(
            operation,
            Operation::Punch(..) | Operation::Resize(..) | Operation::Delete(_)
        );
        self.note_if(discards && self.executor.is_busy(), Situation::DiscardWithBatchInFlight);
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

    pub(super) fn commit(&mut self) {
        self.note_if(self.executor.is_busy(), Situation::CommitWithBatchInFlight);
        self.note_commit(self.volume().commit_contents());
    }

    pub(super) fn note_commit(&mut self, outcome: fs::Result<()>) {
        self.trail.push(format!("commit: {outcome:?}"));
        match outcome {
            Ok(()) => _ = self.history.drain(..self.history.len() - 1),
            Err(fs::Error::Device(device::Error::Medium(_))) if self.is_host_failing => {}
            Err(error) => panic!("a commit failed: {error}"),
        }
    }

    pub(super) fn scrub(&mut self) {
        self.trail.push("scrub".into());
        match self.volume().serve(&Request::Scrub, &mut |_, _| Ok(())) {
            Ok(_) => self.note_commit(Ok(())),
            Err(error) => assert!(self.is_host_failing, "{error:#}"),
        }
        assert!(self.volume().observe().0 == *self.state(), "a scrub changed the contents");
    }

    pub(super) fn open(&mut self) {
        self.trail.push("open".into());
        let volume = Volume::on(device::testing::open(&self.path, &self.executor)).unwrap();
        let supply = PowerSupply::of(volume.device().medium());
        (self.running, self.is_host_failing) = (Some((volume, supply)), false);
    }

    pub(super) fn remount(&mut self) {
        self.trail.push("remount".into());
        self.note_commit(self.volume().close_contents());
        self.running = None;
        if self.random.below(2) == 0 {
            let verdict = check(&self.path, false, &mut |_, _| Ok(())).unwrap();
            assert!(self.is_damaged || verdict.status == Status::Clean, "{verdict:?}");
        }
        self.open();
        assert!(self.volume().observe() == (self.state().clone(), true), "a remount changed it");
    }
}

/// Tries each block, so that it rests on nothing that `format` has worked out.
fn assert_has_its_room(device: Device) {
    let (blocks, bad, told) =
        (device.medium().blocks(), bad_blocks(&device), device.spares().unwrap());
    assert!(blocks - bad >= essential_blocks(device.blocks(), blocks), "{bad} of {blocks} are bad");
    assert!(told.shortfall == 0 && (!told.is_exact || told.given_up_blocks == bad), "{told:?}");
    assert_allocator_finds_every_good_block(device);
}
