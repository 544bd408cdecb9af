//! What strikes a simulated life from outside, and what must hold afterwards.

use super::chips::{self, pick};
use super::model::State;
use super::{Life, Situation};
use crate::device::testing::table_places;
use crate::device::{Content, LogicalBlock};
use crate::volume::check::{Status, check};

/// The medium is too far gone for anything more to be promised.
pub(super) struct Dead;

impl Life {
    pub(super) fn cut_power(&mut self) {
        self.trail.push("the power will fail".into());
        let most_events = pick(&mut self.random, &[4, 12, 100]);
        let events = self.random.below(most_events) as usize;
        self.running.iter().for_each(|(_, supply)| supply.fail_after(events));
        self.is_host_failing = true;
        for _ in 0..30 {
            match self.random.below(30) {
                _ if self.running.iter().any(|(_, supply)| supply.has_failed()) => break,
                0 => self.scrub(),
                1 => self.note_commit(self.volume().close_contents()),
                _ => self.work(),
            }
        }
        self.write_batches();
        self.note_if(self.executor.is_busy(), Situation::CrashWithBatchInFlight);
        let (volume, supply) = self.running.take().expect("the image is open");
        drop(volume);
        supply.cut(&self.path, &mut self.random);
        self.host_cache.evict();
        self.open_after_crash();
    }

    pub(super) fn fail_flush(&mut self) {
        self.trail.push("a flush will fail".into());
        let (flushes, seed) = (pick(&mut self.random, &[0, 0, 1, 2]), self.random.word());
        self.volume().device().medium().fail_flush_after(flushes, seed);
        self.is_host_failing = true;
        self.write_batches();
        (0..self.random.below(12)).for_each(|_| self.work());
        let has_failed = self.volume().device().medium().check_sound().is_err();
        let closes = self.random.below(3) == 0;
        let last =
            if closes { self.volume().close_contents() } else { self.volume().commit_contents() };
        assert!(!has_failed || last.is_err(), "a commit succeeded after a failed flush");
        self.note_commit(last);
        self.running = None;
        self.note_if(self.host_cache.differs_from_disk(), Situation::WritesOnlyInHostCache);
        self.open_after_crash();
        (0..self.random.below(6)).for_each(|_| self.work());
        self.commit();
        self.running = None;
        self.host_cache.evict();
        self.open_after_crash();
    }

    fn open_after_crash(&mut self) {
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

    pub(super) fn fill_host(&mut self) {
        self.trail.push("the host fills up".into());
        self.executor.finish_jobs();
        let (writes, wear) = (pick(&mut self.random, &[0, 0, 1, 2, 5, 20]), self.total_wear());
        self.volume().device().medium().fill_host_after(Some(writes));
        self.is_host_failing = true;
        (0..6).for_each(|_| self.work());
        let is_refused = self.trail.iter().rev().take(6).any(|it| it.contains("StorageFull"));
        self.note_if(writes == 0 && is_refused, Situation::WriteRefusedByHost);
        // It may fall: a batch that was stored in part gets its wear back.
        assert!(writes > 0 || self.total_wear() <= wear, "refused writes wore the medium");
        self.volume().device().medium().fill_host_after(None);
        self.is_host_failing = false;
    }

    pub(super) fn add_defects(&mut self) -> Result<(), Dead> {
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
        let map = chips::damage(random, medium, &aims);
        volume.add_defects(&map, None, &mut |_, _| Ok(())).unwrap();
        self.is_damaged = true;

        let (added, mut defects) = (medium.defect_maps().unwrap().pop().unwrap(), Vec::new());
        let unreadable = volume.unreadable_blocks();
        for block in unreadable.iter().filter(|block| !unreadable_before.contains(block)) {
            let place = device.locate(*block).expect("the block map is whole");
            let cells = medium.floorplan().span(place.0);
            added.defects_in(cells.start, (cells.end - cells.start) as u32, &mut defects);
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

    /// Scrubs and closings write fresh records, until no good block is left for one.
    pub(super) fn wear_out_records(&mut self) {
        const MOST_COMMITS: u64 = 1000;
        self.trail.push("records wear out the rest".into());
        for _ in 0..MOST_COMMITS {
            self.volume().device().renew_records();
            self.commit();
            if self.volume().device().has_unsaved_repairs() {
                return self.met.push(Situation::NoPlaceForRecord);
            }
        }
    }

    /// Both copies of a node may be lost. What could be read before, still can.
    fn repair(&mut self) -> Result<(), Dead> {
        self.trail.push("repair".into());
        let (before, _) = self.volume().observe();
        self.note_commit(self.volume().close_contents());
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
