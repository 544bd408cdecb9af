//! The tree, the sets of runs and the stored records, each against something plainer.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use super::{Image, MIB, OWNER};
use crate::device::LogicalBlock;
use crate::fs::numbers::{BlockNumber, InodeNumber, each};
use crate::fs::record::{self, Inode, Key, Kind, MAX_VALUE_BYTES, Part};
use crate::fs::runs::RunSet;
use crate::fs::transaction::Privilege;
use crate::fs::tree::Link;
use crate::fs::{Error, Filesystem};
use crate::testing::{generator, random_bytes};

const INODE: InodeNumber = InodeNumber(9);

fn items(fs: &Filesystem) -> BTreeMap<Key, Vec<u8>> {
    let mut items = BTreeMap::new();
    let scan = fs.view(|view| {
        view.tree.scan::<()>(Key::onwards(INODE, Part::Target, 0), |_, key, value| {
            assert!(items.last_key_value().is_none_or(|(&last, _)| last < key));
            items.insert(key, value.to_vec());
            Ok(ControlFlow::Continue(()))
        })
    });
    scan.map(|_| items).unwrap()
}

#[test]
fn the_tree_grows_three_levels_undoes_failures_and_shrinks_to_its_root() {
    let mut generator = generator(6);
    let (image, fs) = Image::format(32 * MIB);
    let (empty, mut expected) = (fs.usage(), BTreeMap::new());
    for _ in 0..1500 {
        let mut change = || {
            let key = Key::new(INODE, Part::Target, generator.below(3000));
            let length = generator.below(MAX_VALUE_BYTES as u64) as usize + 1;
            (key, (generator.below(4) > 0).then(|| random_bytes(&mut generator, length)))
        };
        let changes = [change(), change(), change(), change()];
        let fails = generator.below(5) == 0;
        let outcome = fs.transact(Privilege::Add, |transaction| {
            changes.iter().try_for_each(|(key, value)| match value {
                Some(value) => transaction.tree.put(*key, value),
                None => transaction.tree.remove(*key),
            })?;
            if fails { Err(Error::NotFound) } else { Ok(()) }
        });
        assert_eq!(outcome.is_err(), fails);
        for (key, value) in changes.into_iter().filter(|_| !fails) {
            expected.remove(&key);
            expected.extend(value.map(|value| (key, value)));
        }
        if generator.below(100) == 0 {
            fs.commit().unwrap();
        }
    }
    let fs = image.remount(fs);
    assert_eq!(fs.view(|view| view.tree.node(&Link::ROOT)).unwrap().level(), 2);
    assert!(items(&fs) == expected);

    let mut keys: Vec<Key> = expected.into_keys().collect();
    while !keys.is_empty() {
        let key = keys.swap_remove(generator.below(keys.len() as u64) as usize);
        fs.transact(Privilege::Free, |transaction| transaction.tree.remove(key)).unwrap();
    }
    assert_eq!(fs.usage(), empty);
    fs.assert_clean();
}

#[test]
fn a_run_set_is_a_set_of_blocks() {
    let mut generator = generator(7);
    let (mut runs, mut blocks) = (RunSet::default(), BTreeSet::new());
    for _ in 0..2000 {
        let run = LogicalBlock(generator.below(100)).span(generator.below(12));
        assert!(runs.within(run.clone()).flat_map(each).eq(blocks.range(run.clone()).copied()));
        if generator.below(2) == 0 {
            runs.insert(run.clone());
            blocks.extend(each(run));
        } else {
            runs.remove(run.clone());
            blocks.retain(|block| !run.contains(block));
        }
        assert_eq!(runs.blocks(), blocks.len() as u64);
        assert!(runs.iter().zip(runs.iter().skip(1)).all(|(left, right)| left.end < right.start));
    }
}

#[test]
fn an_inode_is_stored_as_documented() {
    let time = std::time::UNIX_EPOCH - std::time::Duration::from_nanos(1);
    let inode = Inode::new(Kind::Directory, 0o1755, OWNER, InodeNumber(7));
    let bytes = record::encode(&Inode { size_bytes: 5, accessed: time.into(), ..inode });
    assert_eq!(bytes.len(), 92);
    assert_eq!(bytes[..20], [4, 0, 0xED, 3, 0xE8, 3, 0, 0, 100, 0, 0, 0, 2, 0, 0, 0, 0, 0, 0, 0]);
    assert_eq!((bytes[20], bytes[28], bytes[36]), (7, 5, 0));
    assert_eq!(bytes[44..56], [&[0xFF; 8][..], &999_999_999_u32.to_le_bytes()].concat());
}
