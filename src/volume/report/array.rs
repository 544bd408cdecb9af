//! A measured array as a picture, worked out from its runs whatever its size.

use std::collections::BTreeMap;
use std::ops::Range;

use super::ArrayPicture;
use crate::defects::{ArrayShape, DefectRun};

const MOST_PIXELS: [u64; 2] = [256, 512];
const MOST_DEAD_LINES: usize = 1000;

/// Rows by columns.
type Rectangle = [Range<u64>; 2];

pub(super) fn picture(shape: ArrayShape, runs: &[DefectRun]) -> ArrayPicture {
    let sides = [shape.rows(), shape.columns()];
    let pixel = [0, 1].map(|axis| sides[axis].div_ceil(MOST_PIXELS[axis]));
    let [height, width] = [0, 1].map(|axis| sides[axis].div_ceil(pixel[axis]) as usize);
    let mut counts = vec![0u64; height * width];
    // For rows and for columns: by how much the defects of a line differ from the one before.
    let mut steps = [BTreeMap::<u64, i64>::new(), BTreeMap::new()];
    for rectangle in runs.iter().flat_map(|run| rectangles(run, shape.columns())) {
        for (y, rows) in pieces(&rectangle[0], pixel[0]) {
            pieces(&rectangle[1], pixel[1]).for_each(|(x, it)| counts[y * width + x] += rows * it);
        }
        for (axis, steps) in steps.iter_mut().enumerate() {
            let across = (rectangle[1 - axis].end - rectangle[1 - axis].start) as i64;
            *steps.entry(rectangle[axis].start).or_default() += across;
            *steps.entry(rectangle[axis].end).or_default() -= across;
        }
    }
    let extent = |axis: usize, at: usize| pixel[axis].min(sides[axis] - at as u64 * pixel[axis]);
    let rate = |(at, &count): (usize, &u64)| {
        count as f32 / (extent(0, at / width) * extent(1, at % width)) as f32
    };
    let defect_rate = counts.iter().sum::<u64>() as f64 / shape.cells() as f64;
    let dead = |axis: usize| dead_lines(&steps[axis], sides[1 - axis], defect_rate);
    ArrayPicture {
        sides,
        pixel,
        defect_rate,
        rates: counts.iter().enumerate().map(rate).collect(),
        dead_lines: [dead(0), dead(1)],
    }
}

/// The rest of the run's first row, its whole rows, and the start of its last.
fn rectangles(run: &DefectRun, columns: u64) -> impl Iterator<Item = Rectangle> {
    let (top, left) = (run.first / columns, run.first % columns);
    let (bottom, right) = (run.end() / columns, run.end() % columns);
    let parts = if top == bottom {
        [[top..top + 1, left..right], [0..0, 0..0], [0..0, 0..0]]
    } else {
        [
            [top..top + 1, left..columns],
            [top + 1..bottom, 0..columns],
            [bottom..bottom + 1, 0..right],
        ]
    };
    parts.into_iter().filter(|[rows, columns]| !rows.is_empty() && !columns.is_empty())
}

/// Each pixel of `size` lines that `lines` meet, and how many of them it has.
fn pieces(lines: &Range<u64>, size: u64) -> impl Iterator<Item = (usize, u64)> {
    let overlap = move |at: u64| lines.end.min((at + 1) * size) - lines.start.max(at * size);
    (lines.start / size..lines.end.div_ceil(size)).map(move |at| (at as usize, overlap(at)))
}

/// A line of `length` cells is dead if over half of those that chance would spare are defective.
fn dead_lines(steps: &BTreeMap<u64, i64>, length: u64, defect_rate: f64) -> Vec<Range<u64>> {
    let threshold = length as f64 * f64::midpoint(defect_rate, 1.0);
    let (mut dead, mut defects, mut since) = (Vec::new(), 0, None);
    for (&line, step) in steps {
        defects += step;
        if defects as f64 >= threshold && length > 1 {
            since.get_or_insert(line);
        } else {
            dead.extend(since.take().map(|first| first..line));
        }
    }
    dead.truncate(MOST_DEAD_LINES);
    dead
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cell::LevelRange;

    fn dead(first: u64, count: u64) -> DefectRun {
        DefectRun { first, count, range: LevelRange::stuck(0) }
    }

    #[test]
    fn a_small_array_has_a_pixel_for_each_cell() {
        let picture = picture(ArrayShape::new(3, 4).unwrap(), &[dead(3, 6), dead(11, 1)]);
        assert_eq!(picture.rates, [0., 0., 0., 1., 1., 1., 1., 1., 1., 0., 0., 1.]);
        assert_eq!(picture.dead_lines.map(|it| (it.len(), it[0].clone())), [(1, 1..2), (1, 3..4)]);
    }

    #[test]
    fn lines_show_in_an_array_of_any_size() {
        let columns = (1 << 30) + 1;
        let mut runs: Vec<_> = (0..1000).map(|row| dead(row * columns + 77, 1)).collect();
        runs.splice(500..502, [dead(500 * columns, 2 * columns)]);
        let picture = picture(ArrayShape::new(1000, columns).unwrap(), &runs);
        assert_eq!(picture.rates.len(), 250 * 512);
        assert!(picture.rates[0] > 0.0 && picture.rates[1] == 0.0);
        assert_eq!(picture.rates[126 * 512 - 1], 0.5);
        assert_eq!(
            picture.dead_lines.map(|it| (it.len(), it[0].clone())),
            [(1, 500..502), (1, 77..78)]
        );
    }
}
