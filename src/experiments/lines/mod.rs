//! The experiment of the papers on phase-change memory: a line's bits wear out one after another,
//! and stick, until its code loses a word.

mod life;
#[cfg(test)]
mod tests;

use anyhow::{Result, anyhow};
use serde::Serialize;

use self::life::Lives;
use super::chart::{self, Axis, Chart, Line, PALETTE};
use super::contenders::{Codec, Contender, Terms};
use super::parallel::{Progress, count_trials, interruptibly};
use crate::base::seeded::Generator;
use crate::cell::{Defect, LevelRange, Levels};
use crate::code::block::{Chip, MESSAGE_BYTES};
use crate::defects::{DefectKind, DefectMap, Recipe};

/// The words that a line must take after each fault.
const WORDS: usize = 8;
const SEED: u64 = u64::from_le_bytes(*b"pcm line");
pub(crate) const MOST_VARIATION: f64 = 10.0;

/// Its numbers have been checked by whoever took them from the user.
pub(crate) struct Experiment {
    pub(crate) contenders: Vec<Contender>,
    /// For the codes that can be sized. By default it is what six pointers and their flag take.
    pub(crate) overhead_bits: Option<u32>,
    pub(crate) line_bits: usize,
    pub(crate) variation: f64,
    pub(crate) lines_per_page: u32,
    /// The lines that each code wears out.
    pub(crate) trials: u64,
    pub(crate) seed: u64,
    pub(crate) threads: usize,
}

/// The field names are the columns of the output.
#[derive(Serialize)]
pub(crate) struct Row {
    pub(crate) code: String,
    pub(crate) overhead_bits: usize,
    pub(crate) mean_faults: f64,
    pub(crate) line_life: f64,
    pub(crate) page_life: f64,
    /// The name with `auto` and any size resolved.
    pub(crate) chosen: String,
    pub(crate) description: String,
    #[serde(skip)]
    lives: Lives,
}

/// Why a code cannot take part. Whoever named it has made a wrong call.
#[derive(Debug, thiserror::Error)]
#[error("`{0}` cannot serve such a line: {1}")]
pub(crate) struct Unfit(String, String);

pub(crate) fn check_line_bits(bits: u64) -> Result<usize, String> {
    let (least, most) = MESSAGE_BYTES.into_inner();
    let fits = bits.is_multiple_of(8) && MESSAGE_BYTES.contains(&(bits as usize / 8));
    let refusal = || format!("a line has whole bytes, from {} to {} bits", 8 * least, 8 * most);
    fits.then_some(bits as usize).ok_or_else(refusal)
}

impl Experiment {
    /// The lines of all rows together.
    pub(crate) fn steps(&self) -> u64 {
        self.trials * self.contenders.len() as u64
    }

    /// A row for each code. All are sized before any is tried.
    pub(crate) fn run(&self, progress: Progress<'_>) -> Result<Vec<Row>> {
        let size = |contender| self.size(contender, &mut || progress(0));
        let codecs: Vec<_> = self.contenders.iter().map(size).collect::<Result<_>>()?;
        let mut rows = Vec::new();
        for (contender, codec) in self.contenders.iter().zip(codecs) {
            let done = self.trials * rows.len() as u64;
            let lives = self.wear_out(&*codec, &mut |it| progress(done + it))?;
            rows.push(Row {
                code: contender.to_string(),
                overhead_bits: codec.cells().saturating_sub(self.line_bits),
                mean_faults: lives.mean_faults(),
                line_life: lives.median(1),
                page_life: lives.median(self.lines_per_page),
                chosen: codec.name(),
                description: codec.description(),
                lives,
            });
        }
        Ok(rows)
    }

    fn size(
        &self,
        contender: &Contender,
        poll: &mut dyn FnMut() -> Result<()>,
    ) -> Result<std::sync::Arc<dyn Codec>> {
        let pointer_bits = self.line_bits.next_power_of_two().ilog2() + 1;
        let overhead_bits = self.overhead_bits.or(Some(6 * pointer_bits + 1));
        let terms =
            Terms { check_bits: 0, overhead_bits, fills_overhead: true, ..Terms::default() };
        // Only the kind of its defects counts.
        let map = DefectMap::generated(Levels::new(2)?, Recipe::new(0.01, DefectKind::Stuck))?;
        let (chip, own) =
            (Chip::unaged(&map, None).for_messages(self.line_bits / 8), contender.clone());
        let codec = interruptibly(move || own.sized(chip, &terms), poll)?;
        codec.map_err(|reason| anyhow!(Unfit(contender.to_string(), reason)))
    }

    fn wear_out(&self, codec: &dyn Codec, progress: Progress<'_>) -> Result<Lives> {
        let threads = if codec.is_serial() { 1 } else { self.threads };
        let counts =
            count_trials(self.trials, threads, progress, &|line, counts: &mut Vec<u64>| {
                let faults = self.faults_survived(codec, line)?;
                counts.resize(counts.len().max(faults + 1), 0);
                counts[faults] += 1;
                Ok(())
            })?;
        let lines_with = |faults| counts.iter().filter_map(|it| it.get(faults)).sum();
        let survived =
            (0..counts.iter().map(Vec::len).max().unwrap_or(0)).map(lines_with).collect();
        Ok(Lives { cells: codec.cells() as u64, survived, deviation: self.variation })
    }

    /// With alike endurances, the next cell to fail is any of the healthy ones.
    fn faults_survived(&self, codec: &dyn Codec, line: u64) -> Result<usize> {
        let (mut random, mut faults) =
            (Generator::stream(self.seed ^ SEED, line), Vec::<Defect>::new());
        while faults.len() < codec.cells() {
            let cell = random.below(codec.cells() as u64) as u32;
            let Err(place) = faults.binary_search_by_key(&cell, |fault| fault.cell) else {
                continue;
            };
            faults.insert(place, Defect { cell, range: LevelRange::stuck(random.below(2) as u8) });
            for word in 0..WORDS {
                if !self.takes_word(codec, &faults, word % 2 == 0, &mut random)? {
                    return Ok(faults.len() - 1);
                }
            }
        }
        Ok(faults.len())
    }

    /// Between two faults a real line meets millions of words, and among them one that disagrees with
    /// every stuck bit. A `contrary` word stands for that one, and is random otherwise.
    fn takes_word(
        &self,
        codec: &dyn Codec,
        faults: &[Defect],
        contrary: bool,
        random: &mut Generator,
    ) -> Result<bool> {
        let mut data = vec![0; self.line_bits / 8];
        random.fill(&mut data);
        for &Defect { cell, range } in faults.iter().filter(|_| contrary) {
            if let Some(byte) = data.get_mut(cell as usize / 8) {
                *byte = (*byte | 1 << (cell % 8)) ^ range.min() << (cell % 8);
            }
        }
        let Some(mut cells) = codec.encode(&data, faults)? else { return Ok(false) };
        faults.iter().for_each(|fault| cells[fault.cell as usize] = fault.range.min());
        Ok(codec.decode(&cells)? == Some(data))
    }

    /// The pages that are still whole, and the lines, as the cells wear. `rows` are this experiment's.
    pub(crate) fn svg(&self, rows: &[Row]) -> Result<String> {
        const POINTS: u32 = 200;
        let longest = rows.iter().map(|row| row.line_life).fold(0.05, f64::max);
        let end = ((longest + self.variation / 4.0) * 10.0).floor() / 10.0 + 0.1;
        let chart = |title: String, lines: u32| {
            let curve = |(row, colour): (&Row, _)| {
                let times = (0..=POINTS).map(|step| end * f64::from(step) / f64::from(POINTS));
                let name = if row.code == "auto" {
                    format!("auto ({})", row.chosen)
                } else {
                    row.chosen.clone()
                };
                let points = times.map(|time| (time, row.lives.alive(lines, time))).collect();
                Line::new(format!("{name}, {} bits", row.overhead_bits), colour, points)
            };
            Chart {
                title,
                x: Axis::linear("writes, in units of a cell's mean endurance", 0.0..end),
                y: Axis::linear("share that is alive", 0.0..1.0),
                lines: rows.iter().zip(PALETTE.into_iter().cycle()).map(curve).collect(),
                marker: None,
            }
        };
        let pages = chart(format!("Pages of {} lines", self.lines_per_page), self.lines_per_page);
        chart::svg(
            &[vec![chart(format!("Lines of {} bits", self.line_bits), 1), pages]],
            (1400, 480),
        )
    }
}
