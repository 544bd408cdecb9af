//! The paper's block codes keep their guarantees, agree across their paths, and never change.

use super::spec::Codeword;
use super::*;
use crate::base::seeded::Generator;
use crate::cell::LevelRange;
use crate::code::block::BLOCK_BYTES;
use crate::code::block::families::survey::Survey;
use crate::code::paper::linear::Inner;
use crate::code::paper::scheme::Side;
use crate::defects::DefectKind::{self, Ceiling, Floor, Mixed};
use crate::defects::{DefectMap, Recipe};
use crate::testing::{self, generated_map, levels};

const FAMILIES: [Family; 5] =
    [Family::StuckAt, Family::Trivial, Family::One, Family::Two, Family::Three];

struct Chip {
    map: DefectMap,
    /// Every fiftieth block is stuck at this level.
    dead_level: Option<u8>,
}

impl Chip {
    fn new(q: u32, rate: f64, kind: DefectKind, level: Option<u8>) -> Self {
        let recipe = Recipe::new(rate, kind).with_seed(testing::seed(1));
        let recipe = level.map_or(recipe, |level| recipe.with_level(level));
        Self { map: generated_map(q, recipe), dead_level: None }
    }

    fn block(&self, index: u64, cells: usize) -> Vec<Defect> {
        let mut defects = Vec::new();
        match self.dead_level.filter(|_| index.is_multiple_of(50)).map(LevelRange::stuck) {
            Some(range) => defects.extend((0..cells as u32).map(|cell| Defect { cell, range })),
            None => self.map.defects_in(index * cells as u64, cells as u32, &mut defects),
        }
        defects
    }

    fn code(&self, family: Family) -> Box<dyn Masking> {
        let spec = size(family, self).unwrap_or_else(|reason| panic!("{family:?}: {reason}"));
        assert_eq!(spec.family(), family);
        build(&spec, self.levels(), BLOCK_BYTES).unwrap_or_else(|| panic!("{spec:?}"))
    }
}

impl Survey for Chip {
    fn message_bytes(&self) -> usize {
        BLOCK_BYTES
    }

    fn levels(&self) -> Levels {
        self.map.levels()
    }

    fn blocks(&self, cells_per_block: usize) -> Vec<Vec<Defect>> {
        (0..300).map(|index| self.block(index, cells_per_block)).collect()
    }
}

fn redundancy(code: &dyn Masking) -> f64 {
    1.0 - 32768.0 / (code.shape().cells as f64 * code.shape().levels.bits())
}

/// Tells whether the block was masked. Cells that are given must fit and decode.
fn stores(code: &dyn Masking, defects: &[Defect], random: &mut Generator) -> bool {
    let (mut data, check) = ([[0, 0xFF, 0][random.below(3) as usize]; BLOCK_BYTES], random.word());
    random.fill(&mut data[..BLOCK_BYTES * (check % 2) as usize]);
    let mut cells = vec![!0; code.shape().words()];
    if code.encode(&data, check, defects, &mut cells).is_err() {
        return false;
    }
    assert!(!code.shape().clamp(&mut cells, defects), "{}", code.description());
    let mut back = [1; BLOCK_BYTES];
    assert_eq!(code.decode(&cells, &mut back), Some(check), "{}", code.description());
    assert!(back == data, "{}", code.description());
    true
}

#[test]
fn sized_codes_keep_their_guarantee_on_fresh_blocks() {
    let mut random = testing::generator(2);
    for (family, q, rate, kind, level, most_redundancy) in [
        (Family::One, 8, 0.002, Floor, None, 0.007),
        (Family::One, 6, 0.002, Ceiling, None, 0.009),
        (Family::One, 256, 0.01, Floor, Some(9), 0.003),
        (Family::Two, 4, 0.002, Floor, None, 0.019),
        (Family::Two, 3, 0.01, Floor, None, 0.09),
        (Family::Two, 9, 0.002, Ceiling, Some(5), 0.016),
        (Family::Three, 4, 0.01, Floor, None, 0.027),
        (Family::Three, 4, 0.05, Ceiling, None, 0.1),
        (Family::Three, 2, 0.002, Floor, None, 0.026),
        (Family::Three, 3, 0.01, Floor, None, 0.08),
        (Family::Three, 6, 0.01, Floor, None, 0.016),
        (Family::Three, 8, 0.01, Floor, Some(3), 0.04),
        (Family::Three, 7, 0.002, Ceiling, Some(2), 0.018),
        (Family::StuckAt, 4, 0.05, Mixed, None, 0.32),
        (Family::StuckAt, 256, 0.01, Mixed, None, 0.033),
        (Family::Trivial, 4, 0.2, Floor, None, 0.21),
        (Family::Trivial, 10, 0.01, Ceiling, Some(3), 0.4),
    ] {
        let chip = Chip::new(q, rate, kind, level);
        let code = chip.code(family);
        let (code, name) = (&*code, code.description());
        assert!(redundancy(code) <= most_redundancy, "{name}: {}", redundancy(code));
        let mut blocks: Vec<_> =
            (1000..1200).map(|at| chip.block(at, code.shape().cells)).collect();
        blocks.retain(|defects| code.load(defects) <= 1.0);
        assert!(blocks.len() >= 180, "{name}: {} of 200", blocks.len());
        blocks.sort_by(|one, other| code.load(other).total_cmp(&code.load(one)));
        assert!(blocks[..6].iter().all(|defects| stores(code, defects, &mut random)), "{name}");
    }
}

#[test]
fn codes_sized_by_trial_cost_less_and_mask_fresh_blocks() {
    let mut random = testing::generator(10);
    for (family, q, rate, kind, most_redundancy) in [
        (Family::Three, 4, 0.01, Floor, 0.006),
        (Family::Three, 3, 0.004, Ceiling, 0.0075),
        (Family::One, 16, 0.01, Floor, 0.0033),
        (Family::Two, 4, 0.002, Ceiling, 0.006),
        (Family::StuckAt, 4, 0.002, Mixed, 0.0065),
    ] {
        let chip = Chip::new(q, rate, kind, None);
        let spec = size_by_trial(family, &chip, f64::INFINITY).unwrap();
        let code = build_by_trial(&spec, levels(q), BLOCK_BYTES).unwrap();
        let (code, name) = (&*code, code.description());
        assert!(redundancy(code) <= most_redundancy, "{name}: {}", redundancy(code));
        assert!(redundancy(code) < redundancy(&*chip.code(family)), "{name}");
        let blocks = Vec::from_iter((1000..1100).map(|at| chip.block(at, code.shape().cells)));
        let masked = blocks.iter().filter(|it| stores(code, it, &mut random)).count();
        let within_budget = blocks.iter().filter(|it| code.load(it) <= 1.0).count();
        assert!(masked >= 97 && within_budget >= 95, "{name}: {masked}, {within_budget}");
        assert!(build_by_trial(&TrialSpec { budget: 0, ..spec }, levels(q), BLOCK_BYTES).is_none());
    }
}

#[test]
fn a_guarantee_holds_with_the_defects_crowded_at_either_end_of_a_block() {
    let mut random = testing::generator(3);
    for (q, level) in [(4, 1), (5, 2), (8, 3)] {
        for family in FAMILIES {
            let code = Chip::new(q, 0.001, Floor, Some(level)).code(family);
            let range = LevelRange::floor(level, levels(q));
            let all: Vec<_> =
                (0..code.shape().cells as u32).map(|cell| Defect { cell, range }).collect();
            let counts = Vec::from_iter(1..=all.len());
            let front = counts.partition_point(|&count| code.load(&all[..count]) <= 1.0);
            let back = counts.partition_point(|&it| code.load(&all[all.len() - it..]) <= 1.0);
            for defects in [&all[..front], &all[all.len() - back..]] {
                assert!(!defects.is_empty() && stores(&*code, defects, &mut random));
            }
            assert_eq!(stores(&*code, &all, &mut random), family == Family::Trivial);
        }
    }
}

#[test]
fn a_perfect_chip_costs_next_to_nothing_at_any_levels() {
    let mut random = testing::generator(4);
    for q in [2, 3, 4, 6, 16, 100, 243, 256] {
        let chip = Chip { map: DefectMap::perfect(levels(q)), dead_level: None };
        for family in FAMILIES {
            if matches!(family, Family::StuckAt | Family::Two) && [6, 100].contains(&q) {
                assert!(size(family, &chip).unwrap_err().contains("prime power"));
                continue;
            }
            let code = chip.code(family);
            assert!(redundancy(&*code) < 0.004 && code.load(&[]) == 0.0, "{}", code.description());
            assert!(stores(&*code, &[], &mut random));
        }
    }
}

#[test]
fn dead_blocks_are_given_up_and_change_little() {
    for (family, kind) in FAMILIES.into_iter().zip([Floor, Ceiling, Floor, Ceiling, Floor]) {
        let mut chip = Chip::new(8, 0.002, kind, None);
        let usual = redundancy(&*chip.code(family));
        for level in [0, 3, 7] {
            chip.dead_level = Some(level);
            let code = chip.code(family);
            assert!(redundancy(&*code) < 1.3 * usual, "{}", code.description());
            assert!(code.load(&chip.block(0, code.shape().cells)) > 1.0);
        }
    }
}

#[test]
fn a_family_that_cannot_serve_says_why() {
    let refusal = |family, chip| size(family, &chip).unwrap_err();
    assert!(refusal(Family::Three, Chip::new(4, 0.01, Mixed, None)).contains("a mix"));
    assert!(refusal(Family::Trivial, Chip::new(4, 0.01, Mixed, None)).contains("two levels"));
    assert!(refusal(Family::Three, Chip::new(6, 0.01, Floor, Some(5))).contains("prime power"));
    assert!(refusal(Family::One, Chip::new(4, 0.2, Floor, Some(3))).contains("too dense"));
}

const fn bch(period: u32, first: u32, run: u32) -> Inner {
    Inner::Bch { period, first, run, extended: false }
}

fn three(codewords: u32, length: u32, side: Side, inner: Inner) -> Spec {
    Spec {
        codewords,
        length,
        codeword: Codeword::Three { side, deepest: 1, inner_order: 2, inner },
    }
}

/// Holds a fast path against the generic one on these defects, and on damaged cells. Tells whether
/// the block was masked.
fn agrees_with_generic(
    geometry: &Geometry,
    paths: [&dyn Codewords; 2],
    defects: &[Defect],
    random: &mut Generator,
) -> bool {
    let (shape, mut stream) = (geometry.shape(), Vec::new());
    stream::scramble(&[0; BLOCK_BYTES], random.word(), geometry.stream_bits(), &mut stream);
    let [fast, generic] = paths.map(|path| {
        let mut cells = vec![!0; shape.words()];
        path.encode(&stream, defects, &mut cells).map(|()| cells)
    });
    assert!(fast == generic, "{geometry}");
    let Ok(mut cells) = fast else { return false };
    for damaged in [0, 1, 40] {
        for _ in 0..damaged {
            let cell = random.below(shape.cells as u64) as usize;
            shape.set_level(&mut cells, cell, random.below(shape.levels.count().into()) as u8);
        }
        let [fast, generic] = paths.map(|path| {
            let mut back = vec![0; stream.len()];
            path.decode(&cells, &mut back).map(|()| back)
        });
        assert!(fast == generic, "{geometry}");
        assert!(damaged > 0 || fast.unwrap()[..513] == stream[..513]);
    }
    true
}

#[test]
fn the_packed_path_gives_the_generic_one_s_bits() {
    let mut random = testing::generator(5);
    for (q, rate, spec) in [
        (4, 0.01, three(1, 16900, Side::Floor, bch(32767, 1, 100))),
        (4, 0.12, three(70, 256, Side::Ceiling, bch(255, 1, 8))),
        (2, 0.02, three(40, 1000, Side::Floor, bch(1023, 0, 9))),
        (8, 0.2, three(64, 255, Side::Floor, bch(255, 1, 16))),
        (256, 0.1, three(3, 1400, Side::Ceiling, Inner::Parity)),
    ] {
        let geometry = Geometry::of(&spec, levels(q), BLOCK_BYTES).unwrap();
        let paths: [&dyn Codewords; 2] =
            [&Packed::new(&geometry).unwrap(), &Bytewise::generic(&geometry).unwrap()];
        let kind = if geometry.rule.side == Side::Floor { Floor } else { Ceiling };
        let chip = Chip::new(q, rate, kind, None);
        let masks = |&index: &u64| {
            let mut defects = chip.block(index, geometry.shape().cells);
            defects[0].range = LevelRange::stuck(index as u8 % 2);
            agrees_with_generic(&geometry, paths, &defects, &mut random)
        };
        assert!((0..12).filter(masks).count() > 0, "{geometry}");
    }
}

#[test]
fn a_binary_mask_is_found_when_the_lowest_unknowns_do_not_suffice() {
    use crate::code::paper::field::Field;
    use crate::code::paper::linear::{CellConstraint, find_mask};
    let (field, inner) = (Field::of(2).unwrap(), bch(4095, 1, 30));
    let (matrix, mut random) = (inner.matrix(field, 4000).unwrap(), testing::generator(9));
    let packed = binary::BinaryCyclic::new(&inner.generator(field).unwrap(), 4000);
    let (mut scratch, mut mask) = (binary::Scratch::default(), vec![0; packed.mask_words()]);
    // With 52 cells there are just 12 unknowns to spare, which fail once in 4096 times.
    let mut beyond_the_first_word = 0;
    for _ in 0..30_000 {
        let cells =
            crate::code::block::tests::distinct_cells(52, 4000 - matrix.rows(), &mut random);
        let stuck = Vec::from_iter(cells.into_iter().map(|cell| CellConstraint {
            cell: matrix.rows() + cell,
            level: 0,
            range: LevelRange::stuck(random.below(2) as u8),
        }));
        packed.solve(&stuck, &mut scratch, &mut mask).unwrap();
        if mask[1] != 0 {
            let bits = (0..matrix.rows()).map(|it| crate::code::block::bits::bit(&mask, it) as u8);
            assert_eq!(Some(bits.collect()), find_mask(&matrix, &stuck));
            beyond_the_first_word += 1;
        }
    }
    assert!(beyond_the_first_word > 0);
}

#[test]
fn the_quick_schemes_give_the_generic_ones_bits_within_the_guarantee_and_past_it() {
    let mut random = testing::generator(7);
    for (family, q, rate, kind) in [
        (Family::One, 4, 0.01, Floor),
        (Family::One, 7, 0.001, Ceiling),
        (Family::One, 200, 0.01, Floor),
        (Family::Two, 4, 0.01, Floor),
        (Family::Two, 9, 0.004, Ceiling),
        (Family::Two, 256, 0.05, Floor),
        (Family::Three, 6, 0.004, Ceiling),
        (Family::Three, 3, 0.004, Floor),
        (Family::StuckAt, 2, 0.004, Mixed),
        (Family::StuckAt, 25, 0.004, Mixed),
        (Family::StuckAt, 31, 0.01, Mixed),
    ] {
        let spec = size(family, &Chip::new(q, rate, kind, None)).unwrap();
        let geometry = Geometry::of(&spec, levels(q), BLOCK_BYTES).unwrap();
        let paths: [&dyn Codewords; 2] =
            [&Bytewise::new(&geometry).unwrap(), &Bytewise::generic(&geometry).unwrap()];
        let masks = |&times: &u64| {
            let chip = Chip::new(q, (rate * times as f64).min(1.0), kind, None);
            agrees_with_generic(&geometry, paths, &chip.block(times, spec.cells()), &mut random)
        };
        let masked = [0, 1, 2, 3, 4, 5, 6, 8, 12, 20, 1000].into_iter().filter(masks).count();
        assert!(masked >= 2, "{geometry}");
    }
}

fn random_spec(random: &mut Generator) -> Spec {
    let mut pick = |choices: &[u32]| choices[random.below(choices.len() as u64) as usize];
    let small = [0, 1, 1, 2, 2, 3, 4, 7, 255, 256, u32::MAX];
    let period = pick(&[0, 1, 15, 63, 80, 255, 257, 4095, u32::MAX]);
    let inner = [
        Inner::Full,
        Inner::Parity,
        Inner::Hamming,
        Inner::ReedSolomon { rows: pick(&small) },
        Inner::Bch { period, first: pick(&small), run: pick(&small), extended: pick(&[0, 1]) == 1 },
        Inner::Repetition,
        Inner::Zero,
    ][pick(&[0, 1, 2, 3, 4, 4, 4, 4, 5, 6]) as usize];
    let (side, level) = (Side::BOTH[pick(&[0, 1]) as usize], pick(&small) as u8);
    let codeword = [
        Codeword::StuckAt { inner },
        Codeword::Trivial { min: level, max: pick(&small) as u8 },
        Codeword::One { side, floor_sum: level },
        Codeword::Two { side, deepest: level, inner },
        Codeword::Three { side, deepest: level, inner_order: pick(&small), inner },
    ][pick(&[0, 1, 2, 3, 3, 4, 4, 4, 4]) as usize];
    let length = pick(&[0, 1, 2, 3, 5, 16, 63, 64, 65, 256, 4000, u32::MAX]);
    Spec {
        codewords: pick(&[0, 9_000, 40_000, 40_000, u32::MAX]) / length.clamp(1, 4000),
        length,
        codeword,
    }
}

#[test]
fn any_spec_is_refused_or_makes_a_code_that_survives_any_cells() {
    let (mut random, mut built) = (testing::generator(6), 0);
    for _ in 0..4000 {
        let (spec, q) = (random_spec(&mut random), [2, 3, 4, 6, 16, 256][random.below(6) as usize]);
        let Some(code) = build(&spec, levels(q), BLOCK_BYTES) else { continue };
        built += 1;
        assert!(stores(&*code, &[], &mut random), "{spec:?}");
        let cell = random.below(code.shape().cells as u64) as u32;
        let defects = [Defect { cell, range: LevelRange::floor(1, levels(q)) }];
        assert!(stores(&*code, &defects, &mut random) || code.load(&defects) > 1.0, "{spec:?}");
        let geometry = Geometry::of(&spec, levels(q), BLOCK_BYTES).unwrap();
        if let Some((quick, generic)) = Bytewise::new(&geometry).zip(Bytewise::generic(&geometry)) {
            agrees_with_generic(&geometry, [&quick, &generic], &defects, &mut random);
        }
        let noise: Vec<u64> = (0..code.shape().words()).map(|_| random.word()).collect();
        code.decode(&noise, &mut [0; BLOCK_BYTES]);
        assert!(code.description().contains(&format!("{} cells", spec.length)));
    }
    assert!(built > 100, "{built}");
}

/// Images hold these bytes and cells, so a change here breaks them.
#[test]
fn stored_specs_and_cells_never_change() {
    let (side, deepest) = (Side::Ceiling, 2);
    let extended = Inner::Bch { period: 80, first: 1, run: 3, extended: true };
    let spec = |codewords, length, codeword| Spec { codewords, length, codeword };
    let cases = [
        (4, three(1, 16900, Side::Floor, bch(32767, 1, 100))),
        (6, spec(1, 14200, Codeword::Trivial { min: 0, max: 4 })),
        (7, spec(60, 200, Codeword::One { side, floor_sum: 2 })),
        (9, spec(40, 324, Codeword::Two { side, deepest, inner: extended })),
        (
            10,
            spec(9, 1200, Codeword::Three { side, deepest, inner_order: 3, inner: Inner::Hamming }),
        ),
        (256, spec(17, 257, Codeword::StuckAt { inner: Inner::ReedSolomon { rows: 9 } })),
    ];
    let stored = cases.map(|(q, spec)| {
        let code = build(&spec, levels(q), BLOCK_BYTES).unwrap();
        let range = LevelRange::ceiling(levels(q).top() - 1);
        let defects = [1, 30, 700, 701].map(|cell| Defect { cell, range });
        let mut cells = vec![0; code.shape().words()];
        code.encode(&[7; BLOCK_BYTES], 2015, &defects, &mut cells).unwrap();
        let bytes = bincode::serde::encode_to_vec(&spec, bincode::config::standard()).unwrap();
        let hex: String = bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        format!(
            "{hex} {:016x}",
            cells.iter().fold(0, |sum, &word| crate::base::seeded::mix(sum ^ word))
        )
    });
    assert_eq!(
        stored,
        [
            "01fb04420400010204fbff7f016400 d8376f80f56acafb",
            "01fb7837010004 dae38e590cdd19a0",
            "3cc8020102 faf6bd7479c06dd4",
            "28fb44010301020450010301 8dc59f41b8eaee75",
            "09fbb0040401020302 df32612f71a4c0fd",
            "11fb0101000309 cf5fd0d9e772adb9"
        ]
    );
}
