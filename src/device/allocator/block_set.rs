//! A set of physical blocks, in which a long stretch that is all in or all out takes no memory.

use std::ops::Range;

const CHUNK_WORDS: usize = 512;
const CHUNK_BLOCKS: u64 = 64 * CHUNK_WORDS as u64;

#[derive(Clone, Default)]
struct Chunk {
    members: u64,
    /// Without bits, a chunk has all of its blocks or none.
    bits: Option<Box<[u64; CHUNK_WORDS]>>,
}

impl Chunk {
    /// Tells whether that changed anything.
    fn set(&mut self, offset: u64, is_member: bool) -> bool {
        let filling = if self.members == 0 { 0 } else { u64::MAX };
        let bits = self.bits.get_or_insert_with(|| Box::new([filling; CHUNK_WORDS]));
        let (word, bit) = (&mut bits[(offset / 64) as usize], 1 << (offset % 64));
        let changes = (*word & bit != 0) != is_member;
        if changes {
            *word ^= bit;
            self.members = if is_member { self.members + 1 } else { self.members - 1 };
        }
        changes
    }

    fn first_absent(&self, start: u64) -> Option<u64> {
        if self.members == CHUNK_BLOCKS {
            return None;
        }
        let Some(bits) = &self.bits else { return Some(start) };
        (start / 64..CHUNK_WORDS as u64).find_map(|index| {
            let absent = !bits[index as usize] & u64::MAX << start.saturating_sub(64 * index);
            (absent != 0).then(|| 64 * index + u64::from(absent.trailing_zeros()))
        })
    }
}

pub(super) struct BlockSet {
    chunks: Vec<Chunk>,
    blocks: u64,
    members: u64,
}

impl BlockSet {
    /// An empty set that can hold `0..blocks`.
    pub(super) fn new(blocks: u64) -> Self {
        let chunks = vec![Chunk::default(); blocks.div_ceil(CHUNK_BLOCKS) as usize];
        Self { chunks, blocks, members: 0 }
    }

    /// How many blocks are not in it.
    pub(super) fn absent(&self) -> u64 {
        self.blocks - self.members
    }

    /// For a block that exists.
    pub(super) fn contains(&self, block: u64) -> bool {
        let (chunk, offset) = (&self.chunks[(block / CHUNK_BLOCKS) as usize], block % CHUNK_BLOCKS);
        let has_bit = |bits: &[u64; _]| bits[(offset / 64) as usize] >> (offset % 64) & 1 == 1;
        chunk.bits.as_deref().map_or(chunk.members > 0, has_bit)
    }

    /// False if the block was in it already, or does not exist.
    pub(super) fn insert(&mut self, block: u64) -> bool {
        let is_new = block < self.blocks && self.chunk(block).set(block % CHUNK_BLOCKS, true);
        self.members += u64::from(is_new);
        is_new
    }

    /// False if the block was not in it.
    pub(super) fn remove(&mut self, block: u64) -> bool {
        let was_member = self.chunk(block).set(block % CHUNK_BLOCKS, false);
        self.members -= u64::from(was_member);
        was_member
    }

    fn chunk(&mut self, block: u64) -> &mut Chunk {
        &mut self.chunks[(block / CHUNK_BLOCKS) as usize]
    }

    /// Tells how many of the blocks, which exist, were new.
    pub(super) fn insert_all(&mut self, blocks: Range<u64>) -> u64 {
        let (before, mut next) = (self.members, blocks.start);
        while let Some(block) = self.first_absent(next).filter(|block| blocks.contains(block)) {
            let start = block - block % CHUNK_BLOCKS;
            if blocks.start <= start && start + CHUNK_BLOCKS <= blocks.end {
                let full = Chunk { members: CHUNK_BLOCKS, bits: None };
                self.members += CHUNK_BLOCKS - std::mem::replace(self.chunk(block), full).members;
            } else {
                self.insert(block);
            }
            next = block + 1;
        }
        self.members - before
    }

    pub(super) fn first_absent(&self, start: u64) -> Option<u64> {
        let found = (start / CHUNK_BLOCKS..self.chunks.len() as u64).find_map(|index| {
            let first = index * CHUNK_BLOCKS;
            Some(first + self.chunks[index as usize].first_absent(start.saturating_sub(first))?)
        });
        found.filter(|&block| block < self.blocks)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn behaves_like_an_array_of_flags() {
        const BLOCKS: u64 = 4 * CHUNK_BLOCKS + 77;
        let mut random = crate::testing::generator(53);
        let (mut set, mut model) = (BlockSet::new(BLOCKS), vec![false; BLOCKS as usize]);
        for round in 0..3000 {
            let block = random.below(BLOCKS);
            let flag = &mut model[block as usize];
            if round % 700 == 50 {
                let end = BLOCKS.min(block + random.below(3 * CHUNK_BLOCKS));
                let flags = &mut model[block as usize..end as usize];
                let new = flags.iter().filter(|&&flag| !flag).count() as u64;
                assert_eq!(set.insert_all(block..end), new);
                flags.fill(true);
            } else if round % 2 == 0 {
                assert_eq!(set.insert(block), !std::mem::replace(flag, true));
            } else {
                assert_eq!(set.remove(block), std::mem::replace(flag, false));
            }
            assert_eq!(set.contains(BLOCKS - 1 - block), model[(BLOCKS - 1 - block) as usize]);
            assert_eq!(set.first_absent(block), (block..BLOCKS).find(|&it| !model[it as usize]));
        }
        assert_eq!(set.absent(), model.iter().filter(|&&flag| !flag).count() as u64);
        assert!(!set.insert(BLOCKS));
    }
}
