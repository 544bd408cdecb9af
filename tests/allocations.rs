//! Once a thread has coded a few blocks, coding more allocates nothing.

use psmcfs::cell::Levels;
use psmcfs::code::block::{BlockCode, CodeName};
use psmcfs::defects::{DefectKind, DefectMap, Recipe};

#[test]
fn coding_a_block_allocates_nothing() {
    const BYTES: usize = 512;
    for (levels, name) in [
        // The portable search is the plain twin of its kernels, and allocates.
        #[cfg(target_arch = "x86_64")]
        (4, CodeName::Planes),
        (6, CodeName::Digits),
        (4, CodeName::Construction1),
        (4, CodeName::Construction2),
        (4, CodeName::Construction3),
        (6, CodeName::Construction3),
        (3, CodeName::StuckAt),
        (4, CodeName::Trivial),
    ] {
        let recipe = Recipe::new(0.005, DefectKind::Floor);
        let map = DefectMap::generated(Levels::new(levels).unwrap(), recipe).unwrap();
        let code = BlockCode::for_messages(&map, name, 0, BYTES).unwrap();
        let (mut defects, mut cells) = (Vec::new(), code.blank_cells());
        map.defects_in(0, code.cells_per_block(), &mut defects);
        assert!(!defects.is_empty());
        let mut round_trip = || {
            let mut back = [0; BYTES];
            code.encode_bytes(&[7; BYTES], &defects, &mut cells).unwrap();
            code.decode_bytes(&cells, &mut back).unwrap();
            assert_eq!(back, [7; BYTES]);
        };
        round_trip();
        assert_eq!(allocation_counter::measure(round_trip).count_total, 0, "{code:?}");
    }
}
