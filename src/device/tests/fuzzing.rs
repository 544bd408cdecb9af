//! Forged commit records, journals and table nodes give errors, never a panic or a hang.

use super::*;
use crate::base::stored;
use crate::device::commit_log::{Change, Record};
use crate::device::entry::Kind;
use crate::device::fuzzing::{awkward_number, fuzz, mutate};
use crate::device::store::Domain;
use crate::device::testing::Rewind;

/// A small image that has every structure: inner nodes, retired blocks, a chain and a journal.
struct Sample {
    rewind: Rewind,
    /// The anchors and the chain's last record, each with its places.
    records: [(Record, Vec<PhysicalBlock>); 2],
    _folder: tempfile::TempDir,
}

impl Sample {
    fn new(size_bytes: u64) -> Self {
        let options = FormatOptions::new(size_bytes, listed(&[(200_000, 40_000)], 0));
        let (folder, path, device) = formatted(&options.code(CodeName::Planes));
        let last = device.blocks() - 1;
        write(&device, 0, &[2; 14]).unwrap();
        write(&device, last, &[3]).unwrap();
        device.close().unwrap();
        let anchored = device.committer.lock().log.latest().clone();
        for block in [1, 2, last - 1] {
            write(&device, block, &[4]).unwrap();
            device.commit().unwrap();
        }
        let log = &device.committer.lock().log;
        let ([anchors, chain, _], latest) = (log.places(), log.latest().clone());
        assert!(latest.journal.len() == 3 && latest.retired_root[0] != Entry::EMPTY);
        let records = [(anchored, anchors), (latest, chain[chain.len() - 2..].to_vec())];
        Self { rewind: Rewind::to_now(&path), records, _folder: folder }
    }

    /// Tells whether the forged block is still a record.
    fn forge(&self, random: &mut Generator) -> bool {
        let medium = self.rewind.open();
        let (settings, code) = Settings::read(medium.datasheet()).unwrap();
        let store = Store::new(medium, code, settings.volume_id);
        let (mut record, places) = self.records[random.below(2) as usize].clone();
        let choice = random.below(8);
        match choice {
            0..3 => forge_node(&store, &mut record.map_root, settings.blocks() > 512, random),
            3 => forge_node(&store, &mut record.retired_root, false, random),
            4..7 => (0..=random.below(2)).for_each(|_| forge_field(&mut record, random)),
            _ => {}
        }
        let (mut bytes, mut block) = (Vec::new(), [0; BLOCK_BYTES]);
        stored::put(&mut bytes, &record);
        block[..bytes.len()].copy_from_slice(&bytes);
        if choice == 7 {
            mutate(random, &mut block);
        }
        for place in places {
            store
                .put_here(&[place], &[block], Kind::Metadata(Mirror::First), Domain::Record)
                .unwrap();
            assert!(store.get_record(place).unwrap().is_some_and(|(found, _)| found == block));
        }
        stored::take::<Record>(&mut &block[..]).is_some()
    }
}

/// Changes the node or one below it, in its place, and mends the checksums on the way up.
fn forge_node(store: &Store, copies: &mut [Entry], is_inner: bool, random: &mut Generator) {
    let mut block = [0; BLOCK_BYTES];
    store.get_one(copies[0], Verify::Data, &mut block).unwrap();
    if is_inner && random.below(2) == 0 {
        let mut words: [u64; 512] = bytemuck::cast(block);
        let first = 4 * random.below(2) as usize;
        let mut child = [Entry(words[first])];
        forge_node(store, &mut child, false, random);
        words[first] = child[0].0;
        block = bytemuck::cast(words);
    } else {
        mutate(random, &mut block);
    }
    let (place, kind) = (copies[0].place().unwrap(), copies[0].kind());
    copies[0] = store.put_here(&[place], &[block], kind, Domain::Block).unwrap()[0].unwrap();
}

fn forge_field(record: &mut Record, random: &mut Generator) {
    let (slot, root) = (random.below(4) as usize, record.map_root[0]);
    let field = match random.below(16) {
        0 => &mut record.sequence,
        1 => &mut record.allocation_cursors[slot % 2],
        2 => &mut record.levelling_cursor,
        3 => &mut record.anchor_turn,
        4 => &mut record.counters.corrected_cells,
        5 => &mut record.map_root[slot].0,
        6 => &mut record.retired_root[slot].0,
        7 => return record.is_superseded ^= true,
        8 => return record.is_tentative ^= true,
        9 => return record.retired_root = record.map_root,
        10 | 11 => {
            record.next.resize(slot, root.place().map_or(0, |place| place.0));
            let Some(next) = record.next.last_mut() else { return };
            next
        }
        _ => {
            let change = Change { block: random.below(600), entry: root, is_new: slot > 1 };
            record.journal.resize(record.journal.len().max(slot + 1), change);
            let change = &mut record.journal[slot];
            if random.below(2) == 0 { &mut change.block } else { &mut change.entry.0 }
        }
    };
    *field = awkward_number(random, *field);
}

/// Whatever was found, what is then written and committed must come back.
fn exercise(device: Device, rewind: &Rewind, random: &mut Generator) {
    let (blocks, block) = (device.blocks(), random.below(16));
    for block in [block, blocks - 1] {
        let _ = (read(&device, block), device.seek(LogicalBlock(block), block % 2 == 0));
    }
    let _ = match random.below(8) {
        0 => device.scan(&|| device.commit(), &mut |_, _| Ok(())).map(drop),
        1 => device.trim(LogicalBlock(block), blocks - block),
        2 => device.write_off(block..blocks),
        _ => Ok(()),
    };
    let commit = |()| if random.below(2) == 0 { device.commit() } else { device.close() };
    if write(&device, block, &[9]).and_then(commit).is_ok() && random.below(3) == 0 {
        drop(device);
        let device = Device::on(rewind.open_as_left()).unwrap();
        assert!(read(&device, block).unwrap() == contents(9));
    }
}

#[test]
fn forged_records_and_tables_are_survived() {
    let samples = [1 << 16, 3 << 20].map(Sample::new);
    fuzz(1500, |random| {
        let sample = &samples[random.below(2) as usize];
        let is_record = sample.forge(random);
        let Ok(device) = Device::on(sample.rewind.open_as_left()) else { return false };
        exercise(device, &sample.rewind, random);
        is_record
    });
}

#[test]
fn regression_a_commit_past_the_last_sequence_number_is_not_acknowledged() {
    let (_folder, path, device) = formatted(&options(1 << 16));
    let (latest, [anchors, ..]) = {
        let log = &device.committer.lock().log;
        (log.latest().clone(), log.places())
    };
    let last = Record { sequence: u64::MAX / 2 - 1, ..latest };
    assert!(anchors.into_iter().all(|place| last.write(&device.store, place).unwrap()));
    drop(device);
    let device = Device::open(&path, Access::ReadWrite).unwrap();
    let committed = write(&device, 0, &[2]).and_then(|()| device.commit());
    assert!(matches!(committed, Err(Error::NoSpare)));
}
