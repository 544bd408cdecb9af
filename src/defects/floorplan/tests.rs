//! Floorplans against a model that deals out the cells one by one.

use super::*;
use crate::base::seeded::Generator;
use crate::cell::LevelRange;
use crate::defects::{DefectKind, DefectRun, Recipe};
use crate::testing::{generated_map, generator, levels};

const BLOCKS: u64 = 40;

fn any_floorplan(random: &mut Generator) -> Floorplan {
    let (mut stretches, mut end) = (Vec::new(), 0);
    for index in 0..random.below(4) {
        let start = end + index.min(1) + random.below(2) * random.below(300);
        end = start + 1 + random.below(200);
        stretches.push(start..end);
    }
    let tile = (random.below(2) == 0).then(|| end + random.below(2) * random.below(300));
    let skips = Skips::new(stretches, tile).unwrap_or_default();
    let lengths: Vec<u32> = (0..=random.below(3)).map(|_| 1 + random.below(150) as u32).collect();
    let rungs = lengths.len() as u64;
    let runs: Vec<_> = (0..=random.below(5))
        .map(|_| BlockRun { rung: random.below(rungs) as usize, blocks: 1 + random.below(10) })
        .collect();
    let live: u64 = runs.iter().map(|run| run.blocks * u64::from(lengths[run.rung])).sum();
    let period = (random.below(2) == 0).then(|| live + random.below(2) * random.below(100));
    Floorplan::new(lengths, skips, runs, period).unwrap()
}

/// Each block's rung and cells.
fn deal(plan: &Floorplan) -> Vec<(usize, Vec<u64>)> {
    let is_skipped = |cell: u64| {
        let offset = plan.skips.tile().map_or(cell, |tile| cell % tile);
        plan.skips.stretches().iter().any(|it| it.contains(&offset))
    };
    let (mut live, mut blocks) = ((0..).filter(|&cell| !is_skipped(cell)), Vec::new());
    while blocks.len() <= BLOCKS as usize {
        let mut dealt = 0;
        for (number, run) in plan.runs.iter().enumerate() {
            let goes_on = plan.period.is_none() && number + 1 == plan.runs.len();
            for _ in 0..if goes_on { BLOCKS + 1 } else { run.blocks } {
                let length = plan.lengths[run.rung] as usize;
                blocks.push((run.rung, live.by_ref().take(length).collect()));
                dealt += length as u64;
            }
        }
        live.by_ref().take(plan.period.map_or(0, |it| it - dealt) as usize).for_each(drop);
    }
    blocks
}

#[test]
fn blocks_lie_where_dealing_out_the_cells_puts_them() {
    let (mut random, map) = (generator(210), generated_map(4, Recipe::new(0.2, DefectKind::Mixed)));
    for _ in 0..150 {
        let whole = any_floorplan(&mut random);
        let (dealt, plan) = (deal(&whole), whole.cut_to(BLOCKS));
        assert!(plan.is_uniform() || Floorplan::from_bytes(&plan.to_bytes()).unwrap() == plan);
        let (mut word, mut total, mut census) = (0, 0, vec![0; plan.lengths.len()]);
        let (mut all, mut found) = (Vec::new(), Vec::new());
        map.defects_in(0, plan.cells(BLOCKS) as u32, &mut all);
        for (block, (rung, cells)) in (0..BLOCKS).zip(&dealt) {
            let site = plan.site(block);
            assert_eq!((site.rung, site.first_word), (*rung, word));
            assert_eq!((plan.census(block), plan.cells_in_blocks(block)), (census.clone(), total));
            assert_eq!(&plan.pieces(block).flatten().collect::<Vec<_>>(), cells);
            assert_eq!(plan.span(block), cells[0]..cells[cells.len() - 1] + 1);
            assert!(
                (block..plan.end_of_run(block).min(BLOCKS)).all(|it| dealt[it as usize].0 == *rung)
            );
            assert_eq!(plan.blocks_in_words(word..word + 1), block..block + 1);
            plan.defects_at(&map, site, &mut found);
            let own = |it: &Defect| {
                Some(Defect { cell: cells.binary_search(&it.cell.into()).ok()? as u32, ..*it })
            };
            assert_eq!(found, all.iter().filter_map(own).collect::<Vec<_>>());
            word += u64::from(site.cells.div_ceil(64));
            total += cells.len() as u64;
            census[*rung] += 1;
        }
        for _ in 0..20 {
            let start = random.below(plan.cells(BLOCKS));
            let cells = start..start + 1 + random.below(plan.cells(BLOCKS) - start);
            let those = |test: &dyn Fn(u64, u64) -> bool| -> Vec<u64> {
                let passes = |own: &Vec<u64>| test(own[0], own[own.len() - 1]);
                (0..BLOCKS).filter(|&block| passes(&dealt[block as usize].1)).collect()
            };
            let within = those(&|first, last| cells.start <= first && last < cells.end);
            assert_eq!(plan.blocks_within(&cells).collect::<Vec<_>>(), within);
            let meeting = those(&|first, last| cells.start <= last && first < cells.end);
            assert_eq!(plan.blocks_meeting(&cells).collect::<Vec<_>>(), meeting);
        }
    }
}

#[test]
fn changed_bytes_give_a_floorplan_that_can_be_asked_anything_or_none() {
    let mut random = generator(211);
    for _ in 0..3000 {
        let mut bytes = any_floorplan(&mut random).to_bytes();
        let at = random.below(bytes.len() as u64 + 1) as usize;
        let huge = [&[0xFD][..], &(random.word() >> random.below(12)).to_le_bytes()].concat();
        bytes.splice(
            at..(at + 1).min(bytes.len()),
            if at.is_multiple_of(2) { huge } else { vec![at as u8] },
        );
        let Some(plan) = Floorplan::from_bytes(&bytes) else { continue };
        let block = random.below(1 << 34);
        assert_eq!(plan.census(block).iter().sum::<u64>(), block);
        assert!(plan.span(block).end <= MAX_CELLS + 1 && plan.end_of_run(block) > block);
    }
}

#[test]
fn only_long_stretches_that_hold_next_to_nothing_are_skipped() {
    let run = |first, count, range| DefectRun { first, count, range };
    let (dead, other, half) = (LevelRange::stuck(0), LevelRange::stuck(3), LevelRange::ceiling(1));
    let runs = vec![
        run(10, 31, dead),
        run(100, 20, dead),
        run(120, 20, other),
        run(142, 50, dead),
        run(195, 1, dead),
        run(300, 500, half),
        run(800, 32, dead),
    ];
    let skips = Skips::of(&DefectMap::listed(levels(4), runs, Some(900)).unwrap()).unwrap();
    assert_eq!(skips.stretches(), [100..192, 800..832]);
    let all_dead = DefectMap::listed(levels(4), vec![run(0, 64, dead)], Some(64)).unwrap();
    assert_eq!(Skips::of(&all_dead), None);
}

#[test]
fn the_format_page_has_the_right_vector() {
    let skips = Skips::new(std::iter::once(120..170).collect(), Some(750)).unwrap();
    let runs = vec![BlockRun { rung: 0, blocks: 2 }, BlockRun { rung: 1, blocks: 9 }];
    let plan = Floorplan::new(vec![100, 130], skips, runs, Some(1400)).unwrap();
    let bytes: Vec<String> = plan.to_bytes().iter().map(|byte| format!("{byte:02X}")).collect();
    let row = |block: u64| {
        let mut pieces: Vec<_> = plan.pieces(block).collect();
        pieces.dedup_by(|next, piece| {
            (piece.end == next.start).then(|| piece.end = next.end).is_some()
        });
        let cells: Vec<_> =
            pieces.iter().map(|it| format!("{} to {}", it.start, it.end - 1)).collect();
        let site = plan.site(block);
        format!("| {block} | {} | {} | {} |", site.rung, cells.join(", "), site.first_word)
    };
    for expected in [bytes.join(" "), [1, 6, 10, 11].map(row).join("\n")] {
        assert!(
            include_str!("../../../docs/format-floorplan.md").contains(&expected),
            "\n{expected}"
        );
    }
}
