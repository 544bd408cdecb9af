//! Simulated failure rates against closed forms.

use anyhow::bail;

use std::sync::Arc;

use super::*;
use crate::cell::drift::Direction;
use crate::cell::{Defect, LevelRange};
use crate::defects::{DefectRun, Recipe};
use crate::experiments::binomial::at_most;
use crate::experiments::contenders::Codec;
use crate::experiments::contenders::CodewordShape;
use crate::testing::{generated_map, levels, seed};

fn experiment(code: &str, count: u32, recipe: Recipe, blocks: u64) -> Experiment {
    let seed = seed(11);
    Experiment {
        contenders: code.split(',').map(|name| name.parse().unwrap()).collect(),
        maps: vec![generated_map(count, recipe.with_seed(seed))],
        plan_rate: None,
        sizings: Vec::new(),
        layout: Layout::Auto,
        corrections: vec![Correct(Some(0))],
        drifts: down(0.0),
        files: Default::default(),
        block_error_rate: 1e-12,
        check_bits: 64,
        overhead_bits: None,
        block_bytes: 64,
        blocks,
        seed,
        threads: 2,
    }
}

fn down(rate: f64) -> Vec<DriftModel> {
    vec![DriftModel::slips(rate, Direction::Down).unwrap()]
}

fn rows(experiment: &Experiment) -> Vec<Row> {
    experiment.run(&mut |_| Ok(())).unwrap()
}

/// Within four standard deviations, of a chance for which that is a narrow band.
#[track_caller]
fn assert_agrees(failed: u64, row: &Row, chance: f64) {
    let (blocks, failed) = (row.blocks as f64, failed as f64);
    assert!((0.02..0.9).contains(&chance), "{chance} would test little: {row:?}");
    let deviation = (blocks * chance * (1.0 - chance)).sqrt();
    assert!((failed - blocks * chance).abs() < 4.0 * deviation, "{chance}: {row:?}");
}

fn exactly(count: u64, trials: u64, rate: f64) -> f64 {
    at_most(count, trials, rate) - count.checked_sub(1).map_or(0.0, |it| at_most(it, trials, rate))
}

#[test]
fn raw_cells_fail_when_any_cell_cannot_hold_its_level() {
    // The cells of 64 bytes, and the chance that a defect bites.
    for (count, kind, cells, bites) in [
        (4, DefectKind::Floor, 256, 0.25),
        (2, DefectKind::Stuck, 512, 0.5),
        (16, DefectKind::Stuck, 128, 15.0 / 16.0),
    ] {
        let row = &rows(&experiment("none", count, Recipe::new(0.003, kind), 20_000))[0];
        assert_agrees(row.failed, row, 1.0 - f64::powi(1.0 - 0.003 * bites, cells));
        assert_eq!((row.decoded_wrongly, row.code_redundancy), (row.failed, Some(0.0)));
    }
}

#[test]
fn drift_moves_every_cell_that_is_above_its_lowest_level() {
    let perfect = Recipe::new(0.0, DefectKind::Floor);
    let long = Experiment {
        drifts: down(1e-4),
        block_bytes: 1024,
        ..experiment("none", 4, perfect, 5000)
    };
    let row = &rows(&long)[0];
    assert_agrees(row.failed, row, 1.0 - (1.0 - 0.75e-4f64).powi(4096));
}

#[test]
fn pointers_fail_when_defects_outnumber_the_entries_that_work() {
    for (count, cells, address_cells, rate) in [(2, 512, 9, 0.01), (4, 256, 4, 0.02)] {
        let row =
            &rows(&experiment("ecp-6", count, Recipe::new(rate, DefectKind::Stuck), 40_000))[0];
        let bites = rate * (1.0 - 1.0 / f64::from(count));
        let works = (1.0 - rate) * (1.0 - bites).powi(address_cells);
        let served =
            (0..=6).map(|entries| exactly(entries, 6, works) * at_most(entries, cells, rate));
        assert_agrees(row.failed, row, 1.0 - served.sum::<f64>());
        assert_eq!(row.cannot_mask, row.failed);
    }
}

/// The numbers in a code's description.
fn parameters(row: &Row) -> Vec<u64> {
    let words = row.description.split(|it: char| !it.is_ascii_digit());
    words.filter_map(|word| word.parse().ok()).collect()
}

#[test]
fn construction_1_fails_when_the_floors_rule_out_every_shift() {
    for (count, plan_rate, rate) in [(4, 0.01, 0.06), (3, 0.003, 0.03), (8, 0.01, 0.15)] {
        let recipe = Recipe::new(rate, DefectKind::Floor);
        let sized = experiment("construction-1", count, recipe, 20_000);
        let row = &rows(&Experiment { plan_rate: Some(plan_rate), ..sized })[0];
        let [codewords, length, floor_sum] = parameters(row)[..] else { panic!("{row:?}") };
        // A floor rules out one shift, at random. That of cell 0 always rules out shift 0, which
        // only the first window of shifts has.
        let (window, q) = (floor_sum as i32 + 1, f64::from(count));
        let all_ruled_out = |shifts: i32| {
            let term = |spared: i32| {
                let ways = exactly(spared as u64, shifts as u64, 0.5) * 2f64.powi(shifts);
                ways * (-1f64).powi(spared)
                    * (1.0 - rate * f64::from(spared) / q).powi(length as i32 - 1)
            };
            (0..=shifts).map(term).sum::<f64>()
        };
        let helped = rate / (q / f64::from(window)).floor();
        let codeword = helped * all_ruled_out(window - 1) + (1.0 - helped) * all_ruled_out(window);
        assert_agrees(row.failed, row, 1.0 - (1.0 - codeword).powi(codewords as i32));
        assert_eq!(row.cannot_mask, row.failed);
    }
}

/// Fails the simulation if a block is lost that the code's theorem covers.
struct Guaranteed {
    code: crate::code::block::BlockCode,
    covered: std::sync::atomic::AtomicU64,
}

impl Codec for Guaranteed {
    fn cells(&self) -> usize {
        self.code.cells()
    }

    fn encode(&self, data: &[u8], defects: &[Defect]) -> Result<Option<Vec<u8>>> {
        let cells = Codec::encode(&self.code, data, defects)?;
        if self.code.load(defects) <= 1.0 {
            anyhow::ensure!(cells.is_some(), "{:?} failed on {defects:?}", self.code);
            self.covered.fetch_add(1, std::sync::atomic::Ordering::Relaxed);
        }
        Ok(cells)
    }

    fn decode(&self, cells: &[u8]) -> Result<Option<Vec<u8>>> {
        Codec::decode(&self.code, cells)
    }

    fn name(&self) -> String {
        Codec::name(&self.code)
    }

    fn description(&self) -> String {
        String::new()
    }
}

#[test]
fn a_code_with_a_guarantee_never_fails_within_it() {
    for name in CodeName::all().filter(|name| name.has_guarantee()) {
        for (count, kind) in [(4, DefectKind::Floor), (5, DefectKind::Ceiling)] {
            let planned = generated_map(count, Recipe::new(0.01, kind));
            let code = crate::code::block::BlockCode::for_messages(&planned, name, 0, 64).unwrap();
            let codec = Arc::new(Guaranteed { code, covered: 0.into() });
            // Twice the rate that it was sized for puts many blocks at the edge of the guarantee.
            let mut denser = experiment("none", count, Recipe::new(0.02, kind), 3000);
            denser.contenders = vec![Contender::Given(codec.clone())];
            let row = &rows(&denser)[0];
            assert_eq!((row.undecodable, row.decoded_wrongly), (0, 0), "{row:?}");
            assert!(codec.covered.load(std::sync::atomic::Ordering::Relaxed) > 1000, "{row:?}");
        }
    }
}

#[test]
fn drift_is_detected_or_corrected_by_the_plane_code_and_passed_on_by_pointers() {
    let recipe = Recipe::new(0.001, DefectKind::Floor);
    let drifting = Experiment {
        drifts: down(5e-5),
        block_bytes: 4096,
        ..experiment("planes,ecp", 4, recipe, 300)
    };
    let [planes, pointers] = &rows(&drifting)[..] else { panic!() };
    assert!(planes.undecodable > 60 && planes.decoded_wrongly == 0, "{planes:?}");
    assert!(pointers.decoded_wrongly > 60 && pointers.undecodable == 0, "{pointers:?}");
    let corrected = &rows(&Experiment { corrections: vec![Correct(Some(8))], ..drifting })[0];
    assert_eq!(corrected.undecodable + corrected.decoded_wrongly, 0);
}

#[test]
fn the_result_follows_the_seed_and_not_the_threads() {
    let recipe = Recipe::new(0.02, DefectKind::Mixed);
    let with = |threads, more| {
        let base = experiment("auto,ecp,none", 4, recipe, 1000);
        rows(&Experiment { threads, drifts: down(0.001), seed: base.seed + more, ..base })
    };
    assert_eq!(with(1, 0), with(7, 0));
    assert_ne!(with(1, 0), with(1, 1));
}

#[test]
fn every_block_of_a_listed_map_is_as_likely() {
    // The last of ten blocks is dead.
    let run = DefectRun { first: 9 * 256, count: 256, range: LevelRange::stuck(0) };
    for tile in [None, Some(2560)] {
        let mut listed = experiment("none", 4, Recipe::new(0.0, DefectKind::Floor), 5000);
        listed.maps = vec![DefectMap::listed(levels(4), vec![run], tile).unwrap()];
        let row = &rows(&listed)[0];
        assert_agrees(row.failed, row, 0.1);
        assert_eq!((row.defect_rate, row.limit_redundancy), (0.1, 0.1));
    }
}

#[test]
fn failing_progress_ends_the_work() {
    let endless = experiment("none", 4, Recipe::new(0.01, DefectKind::Floor), MOST_BLOCKS.into());
    let stopped = endless.run(&mut |done| if done > 0 { bail!("enough") } else { Ok(()) });
    assert_eq!(stopped.unwrap_err().to_string(), "enough");
}

#[test]
fn every_code_holds_the_smallest_blocks_with_any_check_word() {
    let codes = "auto,planes,digits,construction-1,construction-2,construction-3,stuck-at,trivial,\
                 ecp,safer-4,aegis-8x11,bch-2";
    for (count, block_bytes, check_bits, correct) in
        [(2, 8, 0, 0), (4, 8, 0, 1), (3, 9, 5, 0), (256, 8, 64, 1)]
    {
        let small = Experiment {
            block_bytes,
            check_bits,
            corrections: vec![Correct(Some(correct))],
            ..experiment(codes, count, Recipe::new(0.002, DefectKind::Floor), 100)
        };
        let rows = rows(&small);
        assert!(rows.iter().filter(|row| row.blocks > 0).count() >= 9, "{rows:?}");
        for row in rows.iter().filter(|row| row.blocks > 0) {
            assert!(row.failed < 25 && row.failed - row.cannot_mask <= 2, "{row:?}");
        }
    }
}

#[test]
fn a_short_check_word_lets_its_share_of_the_wrong_blocks_through() {
    let drifting = |check_bits| {
        let perfect = experiment("planes", 4, Recipe::new(0.0, DefectKind::Floor), 3000);
        rows(&Experiment { check_bits, drifts: down(0.1), ..perfect }).remove(0)
    };
    let [none, short, full] = [0, 3, 64].map(drifting);
    assert_eq!((none.decoded_wrongly, full.undecodable), (3000, 3000));
    assert_agrees(short.decoded_wrongly, &short, 1.0 / 8.0);
    assert_eq!(full.overhead_bits.zip(none.overhead_bits).map(|it| it.0 - it.1), Some(64.0));
}

#[test]
fn a_budget_is_kept_and_used() {
    for (count, kind, codes) in [
        (2, DefectKind::Stuck, "planes,stuck-at,ecp,safer,aegis,bch"),
        (5, DefectKind::Floor, "digits,construction-3,ecp,bch"),
    ] {
        let limited = Experiment {
            overhead_bits: Some(77),
            check_bits: 16,
            ..experiment(codes, count, Recipe::new(0.002, kind), 100)
        };
        for row in rows(&limited) {
            assert!(
                (50.0..=77.0).contains(&row.overhead_bits.unwrap()) && row.failed < 5,
                "{row:?}"
            );
        }
        let refused = &rows(&Experiment { overhead_bits: Some(10), ..limited })[0];
        assert!(refused.description.contains("more overhead bits"), "{refused:?}");
    }
}

#[test]
fn the_computed_block_error_rate_is_never_below_the_simulated_one() {
    let mut drifting = experiment(
        "planes,construction-3,bch-3,ecp,none",
        4,
        Recipe::new(0.0, DefectKind::Floor),
        1000,
    );
    drifting.contenders.push(Contender::Codewords(
        CodeName::Construction3,
        CodewordShape { length: 64, masks: 3 },
    ));
    drifting.corrections = vec![Correct(Some(1)), Correct(None)];
    (drifting.drifts, drifting.block_error_rate) = (down(0.008), 0.05);
    for row in rows(&drifting).iter().filter(|row| row.blocks > 0) {
        let (computed, simulated) = (row.block_error_rate.unwrap(), row.failure_rate.unwrap());
        assert!(simulated <= computed + 4.0 * (computed / 1000.0).sqrt(), "{row:?}");
        assert!(computed < 4.0 * simulated + 0.03, "{row:?}");
        assert!(
            row.correct.0.is_some() || row.check_bits == Some(0) || computed <= 0.05,
            "{row:?}"
        );
    }
}

#[test]
fn each_block_of_an_uneven_chip_goes_through_its_own_code() {
    let maps = vec![crate::testing::uneven_map(4, &mut crate::testing::generator(217))];
    let row = |layout| {
        let even = experiment("planes", 4, Recipe::new(0.0, DefectKind::Floor), 200);
        rows(&Experiment { maps: maps.clone(), layout, block_bytes: 4096, ..even }).remove(0)
    };
    let (ladder, equal) = (row(Layout::Auto), row(Layout::Uniform));
    assert!(ladder.rungs > Some(3) && ladder.failed <= 2, "{ladder:?}");
    assert!(ladder.combined_redundancy > Some(ladder.limit_redundancy));
    assert!(
        equal.rungs == Some(1) && ladder.combined_redundancy < equal.code_redundancy,
        "{equal:?}"
    );
}
