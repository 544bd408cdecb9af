//! Reduces hard equations that are one word wide, eight at a time.

use std::arch::x86_64::*;

use crate::code::CannotMask;
use crate::code::block::families::planes::kernel::{Equation, LANES, Sorted};

/// A counting sort. The last group is filled up with empty equations that start past the end.
#[inline(always)]
pub(super) fn sort<'a>(
    equations: &[Equation],
    columns: usize,
    Sorted { next_places, groups, .. }: &'a mut Sorted,
) -> &'a mut [[[u64; LANES]; 3]] {
    next_places.clear();
    next_places.resize(columns, 0);
    equations.iter().for_each(|equation| next_places[equation.start as usize] += 1);
    next_places.iter_mut().fold(0, |before, count| before + std::mem::replace(count, before));
    let groups: &mut [[[u64; LANES]; 3]] = groups.take(equations.len().div_ceil(LANES));
    if let Some(last) = groups.last_mut() {
        *last = [[0; LANES], [2 * columns as u64; LANES], [0; LANES]];
    }
    for equation in equations {
        let place = &mut next_places[equation.start as usize];
        let ([rows, starts, sides], lane) =
            (&mut groups[*place as usize / LANES], *place as usize % LANES);
        (rows[lane], starts[lane], sides[lane]) =
            (equation.coefficients, equation.start.into(), equation.side.into());
        *place += 1;
    }
    groups
}

/// Takes the equations in the order of their starts, and clears each one's first column from all
/// later ones that reach it. Those are few, and a vector handles eight with no branch.
#[target_feature(enable = "avx512f,bmi1,bmi2")]
pub(super) fn reduce_avx512(
    mut groups: &mut [[[u64; LANES]; 3]],
    pivots: &mut [u64],
    pivot_sides: &mut [u8],
) -> Result<(), CannotMask> {
    type Group = [__m512i; 3];
    let eliminate = |[rows, starts, sides]: Group, lanes: u8, [row, start, side]: Group| {
        // A shift by 64 or more gives zero, which leaves out equations that start too late.
        let distances = _mm512_sub_epi64(starts, start);
        let first_bit = _mm512_and_si512(row, _mm512_sub_epi64(_mm512_setzero_si512(), row));
        let hit = _mm512_mask_test_epi64_mask(lanes, rows, _mm512_srlv_epi64(first_bit, distances));
        let rows = _mm512_mask_xor_epi64(rows, hit, rows, _mm512_srlv_epi64(row, distances));
        [rows, starts, _mm512_mask_xor_epi64(sides, hit, sides, side)]
    };
    while let [first, later @ ..] = groups {
        let mut group: Group = bytemuck::cast(*first);
        for lane in 0..LANES - 1 {
            let pick = |part| _mm512_permutexvar_epi64(_mm512_set1_epi64(lane as i64), part);
            group = eliminate(group, !1 << lane, [pick(group[0]), pick(group[1]), pick(group[2])]);
        }
        *first = bytemuck::cast(group);
        let ([rows, starts, sides], mut reach) = (&*first, 0);
        for lane in 0..LANES {
            if rows[lane] != 0 {
                let skipped = rows[lane].trailing_zeros();
                let column = starts[lane] as usize + skipped as usize;
                (pivots[column], pivot_sides[column]) = (rows[lane] >> skipped, sides[lane] as u8);
                reach = reach.max(column as u64);
            } else if sides[lane] != 0 {
                return Err(CannotMask);
            }
        }
        for other in later.iter_mut().take_while(|[_, starts, _]| starts[0] <= reach) {
            let mut group: Group = bytemuck::cast(*other);
            for lane in 0..LANES {
                let spread = |part: &[u64; LANES]| _mm512_set1_epi64(part[lane] as i64);
                group = eliminate(group, !0, [spread(rows), spread(starts), spread(sides)]);
            }
            *other = bytemuck::cast(group);
        }
        groups = later;
    }
    Ok(())
}
