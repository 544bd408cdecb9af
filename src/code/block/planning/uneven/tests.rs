//! Ladders on uneven chips: what they spend, and that their blocks really take data.

use crate::base::seeded::Generator;
use crate::cell::{Defect, LevelRange};
use crate::code::block::{Chip, CodeName, Correction, Fit, Ladder, Layout, fit};
use crate::defects::{DefectKind, DefectMap, DefectRun, Recipe, overlay};
use crate::testing::{generated_map, generator, levels, random_bytes, uneven_map};

const BLOCKS: u64 = 200;

fn fitted(map: &DefectMap, name: CodeName, plan_rate: Option<f64>) -> Fit {
    let chip = Chip::new(map, plan_rate, Some(BLOCKS)).unwrap().with_layout(Layout::Auto);
    fit(&chip, name, &Correction::none()).unwrap()
}

/// How many blocks cannot mask random data under these maps.
fn failures(ladder: &Ladder, maps: &[&DefectMap], random: &mut Generator) -> usize {
    let fails = |&block: &u64| {
        let (code, floorplan) = (ladder.code_at(block), ladder.floorplan());
        let (mut defects, mut of_map): (Vec<Defect>, _) = Default::default();
        for map in maps {
            floorplan.defects_at(map, floorplan.site(block), &mut of_map);
            overlay(&mut defects, &of_map);
        }
        let data = random_bytes(random, code.message_bytes());
        code.encode_bytes(&data, &defects, &mut code.blank_cells()).is_err()
    };
    (0..BLOCKS).filter(fails).count()
}

#[test]
fn a_ladder_is_near_the_limit_and_its_blocks_take_any_data() {
    let mut random = generator(212);
    for (count, factor) in [(4, 1.25), (3, 1.45)] {
        let map = uneven_map(count, &mut random);
        let fit = fitted(&map, CodeName::general(map.levels()), None);
        let limit = Chip::unaged(&map, None).severity().limit_redundancy;
        println!("{limit} {:?} {fit:?}", fit.spending);
        assert!((limit..factor * limit + 0.004).contains(&fit.redundancy_in_total()));
        assert!(
            fit.ladder.codes().len() > 3 && fit.given_up == 0.0 && fit.spending.floorplan > 0.0
        );
        assert!(failures(&fit.ladder, &[&map], &mut random) <= 2);
    }
}

#[test]
fn a_ladder_with_a_guarantee_never_fails() {
    let mut random = generator(213);
    let map = uneven_map(4, &mut random);
    let fit = fitted(&map, CodeName::Construction1, None);
    assert!(fit.ladder.codes().len() > 1 && fit.given_up == 0.0);
    assert_eq!(failures(&fit.ladder, &[&map], &mut random), 0);
}

fn dead_run(count: u64, tile: u64) -> DefectMap {
    let run = DefectRun { first: 100, count, range: LevelRange::stuck(0) };
    DefectMap::listed(levels(4), vec![run], Some(tile)).unwrap()
}

#[test]
fn each_block_has_room_for_the_planned_rate_whichever_cells_fail() {
    let (mut random, map) = (generator(214), dead_run(400, 1 << 14));
    let later = generated_map(4, Recipe::new(0.005, DefectKind::Stuck).with_seed(random.word()));
    let planned = fitted(&map, CodeName::Planes, Some(400.0 / 16_384.0 + 0.005));
    assert!(planned.redundancy_in_total() < 0.036, "{planned:?}");
    assert!(failures(&planned.ladder, &[&map, &later], &mut random) <= 1);
    let unplanned = fitted(&map, CodeName::Planes, None);
    assert_eq!(failures(&unplanned.ladder, &[&map, &later], &mut random), BLOCKS as usize);
}

#[test]
fn auto_keeps_a_mask_on_a_chip_whose_live_cells_are_perfect() {
    let fit = fitted(&dead_run(1024, 1 << 14), CodeName::Auto, None);
    assert_eq!(fit.ladder.codes()[0].name(), CodeName::Planes);
    assert!((0.0625..0.066).contains(&fit.redundancy_in_total()), "{fit:?}");
}

#[test]
fn a_bank_that_has_lost_most_of_its_bits_is_worth_a_rung() {
    let is_stuck = |cell: &u64| cell % 8 < 5;
    let run = |first| DefectRun { first, count: 1, range: LevelRange::stuck(0) };
    let runs = (0..200_000).filter(is_stuck).map(run).collect();
    let chip = Chip::unaged(&DefectMap::listed(levels(2), runs, Some(1 << 21)).unwrap(), None);
    assert!(super::Uneven::of(&chip, CodeName::Planes).unwrap().surely_gains());
}

#[test]
fn an_even_chip_keeps_equal_blocks() {
    let scattered = generated_map(4, Recipe::new(0.001, DefectKind::Floor));
    for map in [scattered, dead_run(3, 5000)] {
        assert!(fitted(&map, CodeName::Planes, None).ladder.floorplan().is_uniform());
    }
}
