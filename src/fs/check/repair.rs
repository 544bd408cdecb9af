//! Applying remedies. Each is a transaction, so a repair that is cut short can simply be run again.

use super::census::Census;
use super::diagnosis::Diagnosis;
use super::fault::Remedy;
use super::findings::Findings;
use super::rebuild;
use crate::device::bytes::BLOCK;
use crate::device::{Device, LogicalBlock};
use crate::fs::error::{Error, Result};
use crate::fs::loading;
use crate::fs::numbers::{
    BlockNumber, FileBlock, FileBlocks, InodeNumber, MAX_FILE_BYTES, ROOT, length,
};
use crate::fs::record::{Extent, Inode, Kind};
use crate::fs::record::{Owner, Place};
use crate::fs::runs::{Run, RunSet, steps};
use crate::fs::time::Timestamp;
use crate::fs::transaction::{Privilege, State, Transaction};

/// Every stage settles in a round or two; this only bounds what nobody has thought of.
const MAX_ROUNDS: usize = 40;

/// Repairs what [`super::check`] finds, and commits. A clean filesystem is left untouched.
///
/// What it then finds has no problem, unless there was no room for the names in lost+found.
pub(crate) fn repair(device: &Device, unreadable: &[LogicalBlock]) -> Result<Findings> {
    let unreadable = RunSet::of(unreadable);
    let mut census = Census::take(device, &unreadable)?;
    let mut stuck_stages = Vec::new();
    for _ in 0..MAX_ROUNDS {
        let mut faults = Diagnosis::new(&census).faults;
        faults.retain(|fault| !stuck_stages.contains(&fault.stage));
        let Some(stage) = faults.first().map(|fault| fault.stage) else { break };
        let (state, _) = loading::load(device, true)?;
        let mut round = Round { census: &census, state, is_rebuilt: false, salvage_file: None };
        let mut has_progressed = false;
        for fault in faults.iter().take_while(|fault| fault.stage == stage) {
            match round.apply(&fault.remedy) {
                Err(Error::Full) if !matches!(fault.remedy, Remedy::RebuildTree) => {}
                outcome => has_progressed |= outcome.map(|()| true)?,
            }
        }
        round.state.commit(device)?;
        if !has_progressed {
            stuck_stages.push(stage);
        }
        drop(census);
        census = Census::take(device, &unreadable)?;
    }
    Ok(Findings::new(&census))
}

struct Round<'a> {
    census: &'a Census<'a>,
    state: State,
    is_rebuilt: bool,
    salvage_file: Option<InodeNumber>,
}

impl Round<'_> {
    fn apply(&mut self, remedy: &Remedy) -> Result<()> {
        let device = self.census.device;
        match *remedy {
            Remedy::RebuildTree if std::mem::replace(&mut self.is_rebuilt, true) => Ok(()),
            Remedy::RebuildTree => rebuild::rebuild(&mut self.state, self.census),
            Remedy::Discard(ref run) => self.state.discard(device, run.clone()),
            Remedy::RemoveItem(key) => self.change(|it| it.tree.remove(key)),
            Remedy::PutItem(key, ref value) => self.change(|it| it.tree.put(key, value)),
            Remedy::ReplaceInode(number, ref inode) => {
                self.change(|it| it.replace_inode(number, inode.as_ref()).map(drop))
            }
            Remedy::Revive { inode, kind, size_bytes } => {
                self.change(|it| it.revive(inode, kind, size_bytes))
            }
            Remedy::Lose { inode, ref blocks, free } => {
                self.change(|it| it.lose(inode, blocks.clone(), free))
            }
            Remedy::Adopt(number, kind) => self.change(|it| it.adopt(number, kind)),
            Remedy::Salvage(ref run) => {
                let file = self.salvage_file;
                match self.change(|it| it.salvage(file, run.clone())) {
                    Ok(file) => self.salvage_file = Some(file),
                    Err(Error::Full) => self.state.discard(device, run.clone())?,
                    Err(error) => return Err(error),
                }
                Ok(())
            }
            Remedy::RewriteNode(ref link) => self.state.rewrite_node(device, link),
            // Every round starts by counting the totals anew, and ends by storing them.
            Remedy::RewriteSuperblock => Ok(()),
        }
    }

    fn change<T>(&mut self, change: impl FnMut(&mut Transaction<'_>) -> Result<T>) -> Result<T> {
        self.state.transact(self.census.device, Privilege::Free, change)
    }
}

impl State {
    pub(super) fn discard(&mut self, device: &Device, run: Run) -> Result<()> {
        steps(device, run).try_for_each(|piece| {
            self.transact(device, Privilege::Free, |it| it.tree.space.release(piece.clone()))
        })
    }
}

/// What a repair makes belongs to whoever runs it, and is closed to others.
fn private(kind: Kind) -> Inode {
    let mode = match kind {
        Kind::Directory => 0o700,
        Kind::Symlink => 0o777,
        _ => 0o600,
    };
    Inode::new(kind, mode, Owner::of_this_process(), ROOT)
}

impl Transaction<'_> {
    fn revive(&mut self, number: InodeNumber, kind: Kind, mut size_bytes: u64) -> Result<()> {
        let end = FileBlock::after(size_bytes);
        if kind == Kind::File && end < FileBlock::END {
            // Its true end is unknown, so whoever reads that far must get an error.
            self.put_extent(number, &Extent { blocks: end.span(1), place: Place::Lost })?;
            size_bytes = (size_bytes + BLOCK).min(MAX_FILE_BYTES);
        }
        self.put_inode(number, &Inode { size_bytes, ..private(kind) })
    }

    fn lose(&mut self, number: InodeNumber, blocks: FileBlocks, free: bool) -> Result<()> {
        let extent = self.extent_at(number, blocks.start)?;
        if let Some(run) = extent.clipped(blocks.clone()).run().filter(|_| free) {
            self.tree.space.release(run)?;
        }
        self.cut(number, &extent, blocks.clone())?;
        let count = length(&blocks);
        self.put_extent(number, &Extent { blocks, place: Place::Lost })?;
        self.update_inode(number, |it| it.data_blocks = it.data_blocks.saturating_sub(count))?;
        Ok(())
    }

    /// Makes the directory if need be. A file that has its name keeps it.
    fn lost_and_found(&mut self) -> Result<InodeNumber> {
        for name in variants("lost+found".into()) {
            match self.find(ROOT, name.as_bytes())? {
                Some(found) if self.named_inode(found.inode)?.is_directory() => {
                    return Ok(found.inode);
                }
                Some(_) => {}
                None => {
                    let inode = private(Kind::Directory);
                    let number = self.add_inode(&inode)?;
                    self.attach((ROOT, name.as_bytes()), number, inode.kind, inode.created)?;
                    return Ok(number);
                }
            }
        }
        Err(Error::Full)
    }

    fn name_in_lost_and_found(
        &mut self,
        number: InodeNumber,
        kind: Kind,
        name: String,
    ) -> Result<InodeNumber> {
        let directory = self.lost_and_found()?;
        for name in variants(name) {
            if self.find(directory, name.as_bytes())?.is_none() {
                self.attach((directory, name.as_bytes()), number, kind, Timestamp::now())?;
                return Ok(directory);
            }
        }
        Err(Error::Full)
    }

    fn adopt(&mut self, number: InodeNumber, kind: Kind) -> Result<()> {
        let directory = self.name_in_lost_and_found(number, kind, format!("#{number}"))?;
        let adopted = self.update_inode(number, |inode| match kind {
            Kind::Directory => (inode.parent, inode.links) = (directory, inode.links.max(2)),
            _ => inode.links = 1,
        });
        adopted.map(drop)
    }

    /// Appends `run` to `file`, or to a new one, and tells which it was.
    fn salvage(&mut self, file: Option<InodeNumber>, run: Run) -> Result<InodeNumber> {
        let number = match file {
            Some(number) => number,
            None => {
                let number = self.add_inode(&private(Kind::File))?;
                self.name_in_lost_and_found(number, Kind::File, "blocks".into())?;
                number
            }
        };
        let inode = self.update_inode(number, |inode| {
            inode.data_blocks += length(&run);
            inode.size_bytes = inode.data_blocks * BLOCK;
        })?;
        let blocks = FileBlock::range(inode.data_blocks - length(&run)..inode.data_blocks);
        self.put_extent(number, &Extent { blocks, place: Place::Stored(run.start) })?;
        Ok(number)
    }
}

/// `name`, `name.1`, `name.2` and so on.
fn variants(name: String) -> impl Iterator<Item = String> {
    (0_u32..=u32::MAX).map(move |n| if n == 0 { name.clone() } else { format!("{name}.{n}") })
}
