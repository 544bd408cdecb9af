//! Programming and sensing cells, and telling their defects.

use std::borrow::Cow;
use std::cell::RefCell;
use std::ops::Range;

use super::Medium;
use super::datasheet::PhysicalBlock;
use super::error::{Error, Result};
use crate::cell::{Cells, Defect, LevelRange};

thread_local! {
    static DEFECTS: RefCell<Vec<Defect>> = const { RefCell::new(Vec::new()) };
}

/// A write that crosses a multiple of this starts the host's flush of the stretch before.
const EARLY_FLUSH_BYTES: u64 = 4 << 20;

impl Medium {
    fn check_block(&self, block: PhysicalBlock) -> Result<()> {
        let (block, blocks) = (block.0, self.blocks());
        let fault = || format!("block {block} is out of range: the medium has {blocks}");
        if block < blocks { Ok(()) } else { Err(Error::OutOfRange(fault())) }
    }

    pub(super) fn offset_of(&self, block: PhysicalBlock) -> u64 {
        self.datasheet.wear_bytes().end + 8 * self.datasheet.words_before(block.0)
    }

    /// The words that the packed cells of neighbouring blocks take, one after another.
    pub(crate) fn words_in(&self, first: PhysicalBlock, count: usize) -> usize {
        let words_before = |block| self.datasheet.words_before(block);
        (words_before(first.0 + count as u64) - words_before(first.0)) as usize
    }

    /// Only wearing cells make the defects depend on the count, which costs a lock to look up.
    pub(super) fn age(&self, block: PhysicalBlock) -> Result<u32> {
        self.datasheet.endurance.map_or(Ok(0), |_| self.wear(block))
    }

    /// The block's defects as they are now, worn cells included.
    pub fn defects(&self, block: PhysicalBlock) -> Result<Vec<Defect>> {
        self.check_block(block)?;
        let (history, mut defects) = (self.history.read(), Vec::new());
        history.check_complete()?;
        history.defects(block, self.age(block)?, &mut defects);
        Ok(defects)
    }

    /// The defects that the block's next write will meet. They include the cells that fail in that
    /// write, as a controller that programs and verifies in pulses would find out.
    pub(crate) fn defects_ahead(&self, block: PhysicalBlock) -> Result<Vec<Defect>> {
        let mut defects = Vec::new();
        self.history.read().defects(block, self.age(block)?.saturating_add(1), &mut defects);
        Ok(defects)
    }

    /// The longest run of a list that covers this block and others: those blocks, and its range.
    pub(crate) fn run_over(&self, block: PhysicalBlock) -> Option<(Range<u64>, LevelRange)> {
        self.history.read().run_over(block)
    }

    /// Programs a block. Each cell takes the level nearest to the one asked for that it can hold.
    pub fn program(&self, block: PhysicalBlock, cells: &Cells) -> Result<()> {
        self.check_block(block)?;
        if cells.shape != self.datasheet.shape(block) {
            return Err(Error::OutOfRange(
                "the cells differ from a block in number or levels".into(),
            ));
        }
        self.program_run(block, &mut cells.words.clone(), |_, _| true).map(drop)
    }

    /// Programs neighbouring blocks, and tells how many. `compose` is shown the defects ahead of
    /// each in turn, and fills in its part of `asked`, or declines and so ends the run.
    pub(crate) fn program_run(
        &self,
        first: PhysicalBlock,
        asked: &mut [u64],
        mut compose: impl FnMut(&[Defect], &mut [u64]) -> bool,
    ) -> Result<usize> {
        self.file.check_writable()?;
        let (history, mut count, mut end, mut clamped) = (self.history.read(), 0, 0, Vec::new());
        DEFECTS.with_borrow_mut(|defects| {
            while end < asked.len() {
                let block = PhysicalBlock(first.0 + count as u64);
                let shape = self.datasheet.shape(block);
                let asked = &mut asked[end..][..shape.words()];
                history.defects(block, self.age(block)?.saturating_add(1), defects);
                if !compose(defects, asked) {
                    break;
                }
                if !shape.masks(asked, defects) {
                    let mut held = asked.to_vec();
                    shape.clamp(&mut held, defects);
                    clamped.push((end, held));
                }
                (count, end) = (count + 1, end + shape.words());
            }
            Result::Ok(())
        })?;
        let mut held = Cow::Borrowed(&asked[..end]);
        for (start, words) in clamped {
            held.to_mut()[start..][..words.len()].copy_from_slice(&words);
        }
        self.write_cells(self.offset_of(first), bytemuck::cast_slice(&held))?;
        self.wear.add_writes(&self.file, first.0..first.0 + count as u64, 1)?;
        Ok(count)
    }

    fn write_cells(&self, start: u64, bytes: &[u8]) -> Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        self.file.write(start, bytes)?;
        let boundary = (start + bytes.len() as u64) / EARLY_FLUSH_BYTES * EARLY_FLUSH_BYTES;
        if boundary > start.max(EARLY_FLUSH_BYTES) {
            // One stretch behind, since other threads may still be filling this one.
            self.file.start_flush(boundary - 2 * EARLY_FLUSH_BYTES..boundary - EARLY_FLUSH_BYTES);
        }
        Ok(())
    }

    /// Has the host allocate a block that was never programmed, by writing the zeros that it holds.
    /// Nobody may program it meanwhile. If the host refuses, it stays a hole.
    pub(crate) fn preallocate(&self, block: PhysicalBlock) {
        if matches!(self.wear(block), Ok(0)) {
            let zeros = vec![0; 8 * self.words_in(block, 1)];
            let _ = self.file.write(self.offset_of(block), &zeros);
        }
    }

    /// What the block's cells hold. One that was never programmed holds its lowest level.
    pub fn sense(&self, block: PhysicalBlock) -> Result<Cells> {
        self.check_block(block)?;
        let shape = self.datasheet.shape(block);
        let mut words = self.sense_unused(block)?;
        if words.iter().all(|&word| word == 0) {
            let mut defects = Vec::new();
            self.history.read().defects(block, self.age(block)?, &mut defects);
            shape.clamp(&mut words, &defects);
        }
        Ok(Cells { shape, words })
    }

    /// The packed cells of a block that may never have been programmed.
    pub(crate) fn sense_unused(&self, block: PhysicalBlock) -> Result<Vec<u64>> {
        let mut words = self.file.copy(self.offset_of(block), self.words_in(block, 1))?;
        let history = self.history.read();
        if !history.is_settled() && words.iter().any(|&word| word != 0) {
            history.clamp_to_newest(block, &mut words);
        }
        Ok(words)
    }

    /// Like [`sense_run`](Self::sense_run), for blocks just programmed: mapping those would make
    /// the host read ahead into the holes beyond them.
    pub(crate) fn sense_back(&self, first: PhysicalBlock, words: &mut [u64]) -> Result<()> {
        self.file.read(self.offset_of(first), bytemuck::cast_slice_mut(words))
    }

    /// Runs `read`, in which [`sense_run`](Self::sense_run) needs no copy. If the host takes the
    /// cells away meanwhile, it runs once more, and then gets the error.
    pub(crate) fn sensing<T>(&self, read: impl FnMut() -> T) -> T {
        self.file.viewing(read)
    }

    /// The packed cells of neighbouring blocks that have been programmed.
    pub(crate) fn sense_run(&self, first: PhysicalBlock, count: usize) -> Result<Cow<'_, [u64]>> {
        let mut words = self.file.view(self.offset_of(first), self.words_in(first, count))?;
        // A reader cannot finish an interrupted addition of defects, but must meet them.
        let history = self.history.read();
        if !history.is_settled() {
            for (index, block) in (first.0..).map(PhysicalBlock).take(count).enumerate() {
                let own = self.words_in(first, index)..self.words_in(first, index + 1);
                history.clamp_to_newest(block, &mut words.to_mut()[own]);
            }
        }
        Ok(words)
    }
}
