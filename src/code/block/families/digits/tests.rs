//! The digit codes' arithmetic, layouts of every shape, and what the search achieves.

use super::digit::{Constraint, Values};
use super::*;
use crate::cell::LevelRange;
use crate::code::block::families::layered::Mask;
use crate::code::block::families::masking::message_bits;
use crate::code::block::tests::mixed_map;
use crate::code::block::{BLOCK_BYTES, Chip};
use crate::defects::{DefectKind, DefectMap, DefectRun, Recipe};
use crate::testing::{generated_map, levels, random_bytes};

type Build = fn(&MaskLayout, Levels, usize) -> Option<Box<dyn Masking>>;

const SEARCHING: Build =
    |layout, levels, bytes| Some(Box::new(Digits::new(layout, levels, bytes)?));
const OF_VERSION_2: Build =
    |layout, levels, bytes| Some(Box::new(v2::Digits::new(layout, levels, bytes)?));

fn by_hand(
    build: Build,
    count: u32,
    bytes: usize,
    masks: Vec<Mask>,
    interleaved: bool,
) -> Box<dyn Masking> {
    let least = (message_bits(bytes) as f64 / levels(count).bits()) as u32 + masks[0].digits;
    let layout = |cells| MaskLayout { cells, masks: masks.clone(), interleaved };
    (least..).step_by(3).find_map(|cells| build(&layout(cells), levels(count), bytes)).unwrap()
}

/// Whether random data is masked. If so, the cells fit the defects and give the data back.
fn round_trip(code: &dyn Masking, defects: &[Defect], random: &mut Generator) -> bool {
    let (data, check) = (random_bytes(random, code.data_bytes()), random.word());
    let (mut cells, mut back) = (vec![!0; code.shape().words()], vec![0; data.len()]);
    code.decode(&cells, &mut back);
    let is_masked = code.encode(&data, check, defects, &mut cells).is_ok();
    if is_masked {
        assert!(code.shape().masks(&cells, defects), "{}", code.description());
        assert_eq!((code.decode(&cells, &mut back), back), (Some(check), data));
    }
    is_masked
}

fn defects_of(map: &DefectMap, code: &dyn Masking, block: u64) -> Vec<Defect> {
    let (mut defects, cells) = (Vec::new(), code.shape().cells);
    map.defects_in(block * cells as u64, cells as u32, &mut defects);
    defects
}

#[test]
fn digits_and_remainders_are_exact() {
    let all: Vec<u8> = (0..=255).collect();
    for count in 3..=255 {
        let mut left = all.clone();
        for digit in Digit::all(&bases(levels(count))) {
            let (mut digits, base) = (all.clone(), digit.modulus.value());
            digit.take(&mut left, &mut digits);
            assert!(digits.iter().all(|&digit| u16::from(digit) < base));
            let plain = all.iter().map(|it| it / digit.step % base as u8);
            assert!(plain.zip(digits).take(count as usize).all(|it| it.0 == it.1), "q = {count}");
        }
        let (modulus, base) = (modulus::Modulus::new(count), count as u16);
        assert!((0..=u16::MAX).all(|it| modulus.reduce(it) == it % base), "{base}");
        assert!((0..=u16::MAX).all(|it| modulus.divide(it) == (it / base, it % base)));
    }
}

#[test]
fn every_value_that_a_constraint_allows_leaves_a_level() {
    for count in [3, 6, 12, 45, 50] {
        let (top, digit) = (count as u8 - 1, Digit::all(&bases(levels(count)))[0]);
        for (min, max) in (0..=top).flat_map(|min| (min..=top).map(move |max| (min, max))) {
            let range = LevelRange::new(min, max, levels(count)).unwrap();
            let left = |value: u8| (min..=max).filter(|level| level / digit.step == value).count();
            let all = |Values { first, count }| (first..first + count).map(left);
            let free = Values { first: 0, count: digit.modulus.value() as u8 };
            let Some(Constraint { allowed, best }) = digit.constraint(range, 0) else {
                assert!(all(free).all(|it| it > 0), "{range:?}");
                continue;
            };
            assert!(all(allowed).all(|it| it > 0) && allowed.count >= best.count, "{range:?}");
            assert_eq!(all(best).min(), all(free).max(), "{range:?}");
        }
    }
}

#[test]
fn any_layout_masks_and_decodes() {
    let mut random = crate::testing::generator(30);
    for (build, least_band, may_be_whole) in [(SEARCHING, 16, true), (OF_VERSION_2, 32, false)] {
        let mut masked = 0;
        for round in 0..100 {
            let count = [3, 5, 6, 12, 35, 251, 255, 162, 9, 210][random.below(10) as usize];
            let (band, bytes) =
                ((least_band << (round % 5)).min(256), 64 + random.below(600) as usize);
            let mask = Mask {
                digits: 24 + u32::from(band) / 4 + random.below(900) as u32,
                band,
                overhang: random.below(u64::from(least_band) / 2) as u16,
                lead: 12 + random.below(12) as u16,
            };
            let is_whole = may_be_whole && random.below(3) > 0;
            let masks = vec![mask; if is_whole { 1 } else { bases(levels(count)).len() }];
            let code = by_hand(build, count, bytes, masks, random.below(2) == 1);
            let rate = 0.5 * f64::from(mask.digits) / code.shape().cells as f64;
            let defects = defects_of(&mixed_map(count, rate, random.word()), &*code, 0);
            masked += usize::from(round_trip(&*code, &defects, &mut random));
        }
        assert!(masked >= 80, "{masked}");
    }
}

/// With so few columns, equations are often dependent modulo one factor of q and not another.
#[test]
fn stuck_cells_are_masked_whenever_some_mask_does_it() {
    let mut random = crate::testing::generator(33);
    let (mask, mut outcomes) = (Mask { digits: 4, band: 16, overhang: 2, lead: 2 }, [0; 2]);
    for count in [6, 9, 12] {
        let modulus = modulus::Modulus::new(count);
        let matrix = matrix::Matrix::new(0, modulus, Rows::Led, mask, 400);
        let gives = |z: [u32; 4], &(place, digit): &(u32, u8)| {
            let (segment, start) = matrix.place(place as usize);
            let terms = z.iter().zip(0..).filter(|it| it.1 >= start).map(|(digit, column)| {
                digit * u32::from(matrix.coefficients(segment)[(column - start) as usize])
            });
            terms.sum::<u32>() % count == u32::from(digit)
        };
        let tables = Tables::new(&matrix);
        for _ in 0..40 {
            let stuck = Vec::from_iter(
                (0..3).map(|_| (random.below(400) as u32, modulus.draw(&mut random))),
            );
            let constraints = stuck.iter().map(|&(place, first)| {
                let only = Values { first, count: 1 };
                Some((place, Constraint { allowed: only, best: only }))
            });
            let (mut solver, mut found) = (Solver::default(), [0; 4]);
            solver.pose(&matrix, constraints, |_| 0);
            let is_solved = solver.solve((&matrix, &tables), Effort::Write, &mut random).is_ok();
            if is_solved {
                solver.copy_mask(&matrix, &mut found);
                assert!(stuck.iter().all(|it| gives(found.map(u32::from), it)));
            } else {
                let masks =
                    (0..count.pow(4)).map(|it| [0, 1, 2, 3].map(|at| it / count.pow(at) % count));
                assert!(
                    !masks.into_iter().any(|z| stuck.iter().all(|it| gives(z, it))),
                    "{stuck:?}"
                );
            }
            outcomes[usize::from(is_solved)] += 1;
        }
    }
    assert!(outcomes.iter().all(|&it| it >= 5), "{outcomes:?}");
}

fn sized(map: &DefectMap) -> Digits {
    let layout = size(&Chip::unaged(map, None).sampled_by(64)).unwrap();
    Digits::new(&layout, map.levels(), BLOCK_BYTES).unwrap()
}

/// Of so many blocks, those that are served. Each of them masks random data.
fn served(code: &Digits, map: &DefectMap, blocks: u64) -> usize {
    let mut random = crate::testing::generator(34);
    let blocks = (0..blocks).map(|block| defects_of(map, code, block));
    let served: Vec<_> = blocks.filter(|defects| code.serves(defects)).collect();
    assert!(served.iter().all(|defects| round_trip(code, defects, &mut random)));
    served.len()
}

#[test]
fn the_search_spends_far_less_than_an_equation_on_each_floor() {
    for (count, rate, level, most) in [
        (3, 0.01, 1, 0.0085),
        (3, 0.2, 1, 0.102),
        (5, 0.05, 1, 0.0125),
        (6, 0.05, 1, 0.0105),
        (7, 0.05, 3, 0.024),
        (12, 0.08, 2, 0.0125),
        (255, 0.3, 40, 0.018),
    ] {
        let recipe = Recipe::new(rate, DefectKind::Floor).with_level(level);
        let map = generated_map(count, recipe);
        let code = sized(&map);
        let bits = code.shape().cells as f64 * map.levels().bits();
        let redundancy = 1.0 - 8.0 * BLOCK_BYTES as f64 / bits;
        assert!(redundancy <= most, "{redundancy}: {}", code.description());
        assert!(served(&code, &map, 40) >= 38, "{}", code.description());
    }
}

#[test]
fn mixed_defects_and_runs_are_served() {
    let run = DefectRun { first: 0, count: 200, range: LevelRange::stuck(1) };
    let runs = DefectMap::listed(levels(6), vec![run], Some(18_000)).unwrap();
    for map in [mixed_map(3, 0.02, 1), mixed_map(96, 0.02, 2), runs] {
        let code = sized(&map);
        assert!(served(&code, &map, 40) >= 38, "{}", code.description());
    }
}

#[test]
fn refuses_layouts_that_describe_no_code() {
    let mask = Mask { digits: 40, band: 32, overhang: 8, lead: 8 };
    let builds = |build: Build, count, cells, masks: &[Mask]| {
        let layout = MaskLayout { cells, masks: masks.into(), interleaved: true };
        build(&layout, levels(count), 64).is_some()
    };
    for build in [SEARCHING, OF_VERSION_2] {
        let builds = |cells, masks: &[Mask]| builds(build, 6, cells, masks);
        assert!(builds(270, &[mask; 2]) && !builds(260, &[mask; 2]) && !builds(270, &[mask; 3]));
        assert!(!builds(30, &[mask; 2]) && !builds(u32::MAX, &[mask; 2]) && !builds(270, &[]));
        for odd in [
            Mask { band: 48, ..mask },
            Mask { band: 256, ..mask },
            Mask { digits: 0, ..mask },
            Mask { lead: 40, ..mask },
        ] {
            assert!(!builds(270, &[mask, odd]));
        }
    }
    assert!(builds(SEARCHING, 6, 270, &[mask]) && !builds(OF_VERSION_2, 6, 270, &[mask]));
    assert!(!builds(SEARCHING, 256, 270, &[mask]));
}
