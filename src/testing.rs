//! What the tests of every layer share.

use crate::base::seeded::Generator;
use crate::cell::{LevelRange, Levels};
use crate::defects::{DefectMap, DefectRun, Recipe};

/// The test's seed, printed so that a failure can be replayed. `PSMCFS_SEED` overrides it.
pub(crate) fn seed(default: u64) -> u64 {
    let seed = std::env::var("PSMCFS_SEED")
        .map_or(default, |text| text.parse().expect("PSMCFS_SEED must be a number"));
    println!("seed: PSMCFS_SEED={seed}");
    seed
}

pub(crate) fn generator(default_seed: u64) -> Generator {
    Generator::new(seed(default_seed))
}

pub(crate) fn random_bytes(generator: &mut Generator, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    generator.fill(&mut bytes);
    bytes
}

pub(crate) fn levels(count: u32) -> Levels {
    Levels::new(count).unwrap()
}

pub(crate) fn generated_map(count: u32, recipe: Recipe) -> DefectMap {
    DefectMap::generated(levels(count), recipe).unwrap()
}

/// A tile of 256 rows of 1024 cells. Rows 40 and 41 are dead, and floors at 1 are thickest, at one
/// cell in ten, in the last rows.
pub(crate) fn uneven_map(count: u32, random: &mut Generator) -> DefectMap {
    let floor = LevelRange::floor(1, levels(count));
    let defect = |first: u64| match first / 1024 {
        40 | 41 => Some(DefectRun { first, count: 1, range: LevelRange::stuck(0) }),
        row => (random.below(2560 << 8) < row * row).then_some(DefectRun {
            first,
            count: 1,
            range: floor,
        }),
    };
    DefectMap::listed(levels(count), (0..1 << 18).filter_map(defect).collect(), Some(1 << 18))
        .unwrap()
}

/// A temporary folder, in memory where the machine allows it: the tests flush very often.
pub(crate) fn folder() -> tempfile::TempDir {
    #[cfg(mount)]
    if nix::sys::statvfs::statvfs("/dev/shm")
        .is_ok_and(|memory| memory.blocks_available() * memory.fragment_size() >= 1 << 30)
        && let Ok(in_memory) = tempfile::tempdir_in("/dev/shm")
    {
        return in_memory;
    }
    tempfile::tempdir().expect("a temporary folder")
}
