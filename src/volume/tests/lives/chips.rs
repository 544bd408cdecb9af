//! Draws chips, and the defects that later strike them.

use std::ops::Range;

use crate::base::seeded::Generator;
use crate::cell::{LevelRange, Levels};
use crate::code::block::{CodeName, Layout};
use crate::defects::{DefectKind, DefectMap, DefectRun, Recipe};
use crate::device::{FormatOptions, Purpose};
use crate::medium::{Medium, PhysicalBlock};
use crate::testing::{generated_map, levels, uneven_map};

pub(super) fn pick<T: Copy>(random: &mut Generator, choices: &[T]) -> T {
    choices[random.below(choices.len() as u64) as usize]
}

fn kind(random: &mut Generator) -> DefectKind {
    use DefectKind::{Ceiling, Floor, Mixed, Stuck};
    pick(random, &[Floor, Floor, Ceiling, Stuck, Mixed])
}

fn range(random: &mut Generator, levels: Levels) -> LevelRange {
    let stuck = LevelRange::stuck(random.below(levels.count().into()) as u8);
    pick(
        random,
        &[stuck, stuck, LevelRange::floor(1, levels), LevelRange::ceiling(levels.top() - 1)],
    )
}

/// The seeds go round the kinds of chip, so that a short run meets each.
pub(super) fn options(seed: u64, random: &mut Generator) -> FormatOptions {
    let mut options = match seed % 12 {
        3 => with_dead_start_of_tile(random),
        6 => frail(seed, random),
        7 => with_long_dead_stretch(seed),
        10 => roomy(seed, random),
        11 => uneven(random),
        _ => any(seed, random),
    };
    if seed % 24 >= 12 {
        options = options.layout(Layout::Auto);
    }
    options.seed = seed;
    options.purpose = match seed % 12 {
        10 => Purpose::Filesystem,
        _ => pick(random, &[Purpose::Disk, Purpose::Filesystem]),
    };
    options
}

/// About as many as a medium will have, its fixed overhead included.
fn cells_for(blocks: u64, levels: Levels) -> u64 {
    ((blocks + 450) as f64 * 32_768.0 / levels.bits()) as u64
}

fn with_dead_run(blocks: u64, run: Range<u64>, tile: Option<u64>) -> FormatOptions {
    let (first, count, range) = (run.start, run.end - run.start, LevelRange::stuck(0));
    let map = DefectMap::listed(levels(4), vec![DefectRun { first, count, range }], tile);
    FormatOptions::new(4096 * blocks, map.unwrap()).code(CodeName::Planes)
}

/// The medium ends early in the tile, and so has more than the tile's share of dead blocks.
fn with_dead_start_of_tile(random: &mut Generator) -> FormatOptions {
    let blocks = 200 + random.below(400);
    let cells = cells_for(blocks, levels(4));
    let dead = cells / 2 + random.below(cells / 2);
    with_dead_run(blocks, 0..dead, Some(cells * (4 + random.below(12))))
}

/// Longer than any search by luck would go on.
fn with_long_dead_stretch(seed: u64) -> FormatOptions {
    // `format` writes at the start and in the middle. The first place lies past both.
    const BLOCK_CELLS: u64 = 16_400;
    let first = [5400, 0, 1700][(seed / 12 % 3) as usize];
    with_dead_run(4800, first * BLOCK_CELLS..(first + 4400) * BLOCK_CELLS, None)
}

/// Its blocks differ in length.
fn uneven(random: &mut Generator) -> FormatOptions {
    let options = FormatOptions::new(4096 * (100 + random.below(200)), uneven_map(4, random));
    options.code(CodeName::Planes).layout(Layout::Auto)
}

/// It wears out within its life.
fn frail(seed: u64, random: &mut Generator) -> FormatOptions {
    let options =
        FormatOptions::new(4096 * (64 + random.below(100)), DefectMap::perfect(levels(4)));
    options.endurance(pick(random, &[5, 6]), seed)
}

/// It has so many spares that the write buffer takes everything.
fn roomy(seed: u64, random: &mut Generator) -> FormatOptions {
    let map = generated_map(4, Recipe::new(0.01, kind(random)).with_seed(seed));
    FormatOptions::new(4096 * (700 + random.below(300)), map).code(CodeName::Planes).spare(1.0)
}

fn any(seed: u64, random: &mut Generator) -> FormatOptions {
    let levels = levels(pick(random, &[2, 3, 4, 4, 4, 4, 6, 8, 16, 256]));
    let general = CodeName::general(levels);
    let any = pick(random, &CodeName::all().collect::<Vec<_>>());
    let code = pick(random, &[general, general, any]);
    // The other codes are many times slower.
    let most_blocks = if code == CodeName::Planes { pick(random, &[40, 300, 900]) } else { 30 };
    let blocks = 16 + random.below(most_blocks);
    let cells = cells_for(blocks, levels);
    let map = match seed % 4 {
        0 => {
            let rate = pick(random, &[0.0, 0.0005, 0.01, 0.01, 0.05]);
            DefectMap::generated(levels, Recipe::new(rate, kind(random)).with_seed(seed))
        }
        1 => {
            let tile = pick(random, &[8192, 100_000, cells / 3, cells, cells * 3 / 2]);
            let tile = tile + pick(random, &[0, 0, 1, 777]);
            DefectMap::listed(levels, runs(random, levels, tile), Some(tile))
        }
        _ => DefectMap::listed(levels, runs(random, levels, cells), None),
    };
    let mut options = FormatOptions::new(4096 * blocks, map.unwrap()).code(code);
    if code == CodeName::Planes {
        options = options.correct(pick(random, &[0, 0, 2, 8]));
    }
    if random.below(3) == 0 {
        options = options.spare(pick(random, &[0.0, 0.0, 0.3]));
    }
    if random.below(3) == 0 {
        options = options.endurance(pick(random, &[6, 12, 25, 60, 1000]), seed);
    }
    if random.below(3) == 0 {
        options = options.plan_rate(pick(random, &[0.002, 0.02]));
    }
    options
}

/// Dead stretches, clusters and single cells, among `cells` cells.
fn runs(random: &mut Generator, levels: Levels, cells: u64) -> Vec<DefectRun> {
    let (mut runs, mut end) = (Vec::new(), 0);
    let features = pick(random, &[1, 3, 20, 200]);
    for _ in 0..features {
        let (share, range) = (cells / features, range(random, levels));
        let first = end + random.below(share);
        let (pieces, count, pitch) = match random.below(3) {
            0 => (1, 1 + random.below(share * 2 / 5), 0),
            1 => (1 + random.below(300), 1, 2 + random.below(60)),
            _ => (1, 1 + random.below(100), 0),
        };
        let piece = |index| DefectRun { first: first + index * pitch, count, range };
        runs.extend((0..pieces).map(piece).take_while(|run| run.end() <= cells));
        end = runs.last().map_or(0, DefectRun::end);
    }
    runs
}

/// Defects for a medium. `aims` are some of its blocks that hold something.
pub(super) fn damage(random: &mut Generator, medium: &Medium, aims: &[PhysicalBlock]) -> DefectMap {
    let (levels, blocks) = (medium.levels(), medium.blocks());
    if random.below(3) == 0 {
        let rate = pick(random, &[0.01, 0.1, 0.1, 1.0, 4.0]) / f64::from(medium.cells_per_block());
        let recipe = Recipe::new(rate, kind(random)).with_seed(random.word());
        return DefectMap::generated(levels, recipe).unwrap();
    }
    let mut hit: Vec<u64> = aims.iter().map(|it| it.0).filter(|_| random.below(4) > 0).collect();
    let first = random.below(blocks);
    hit.extend(first..blocks.min(first + pick(random, &[1, 1, 20, 80])));
    hit.sort_unstable();
    hit.dedup();
    let (count, range) = (pick(random, &[2, 40, u64::MAX]), range(random, levels));
    let run = |block: u64| {
        let cells = medium.floorplan().span(block);
        let count = count.min(cells.end - cells.start);
        let first = cells.start + random.below(cells.end - cells.start - count + 1);
        DefectRun { first, count, range }
    };
    DefectMap::listed(levels, hit.into_iter().map(run).collect(), None).unwrap()
}
