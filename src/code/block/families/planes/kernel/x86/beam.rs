//! The beam search on vectors of sixteen candidates, each half word of which has its own vector.

use crate::code::block::families::planes::kernel::beam::{Beam, Columns, FILLER_COST, GROUP};

pub(super) type Group = [u32; GROUP];

/// What the search needs of a vector with a 32-bit lane for each candidate of a group. A value
/// that has these methods is proof that the processor has their instructions.
pub(super) trait Lanes: Copy {
    type Vector: bytemuck::Pod;

    fn all(self, value: u32) -> Self::Vector;
    /// The eight values, and the same again.
    fn twice(self, values: [u32; GROUP / 2]) -> Self::Vector;
    fn and(self, one: Self::Vector, other: Self::Vector) -> Self::Vector;
    fn xor(self, one: Self::Vector, other: Self::Vector) -> Self::Vector;
    /// `high` doubled, plus the top bit of `low`.
    fn shift_in(self, high: Self::Vector, low: Self::Vector) -> Self::Vector;
    /// Adds `value` to `sum` in the lanes in which `bits` has odd weight.
    fn add_if_odd(self, sum: Self::Vector, bits: Self::Vector, value: u32) -> Self::Vector;
    /// A bit for each lane in which `one` is less, as a signed number.
    fn less(self, one: Self::Vector, other: Self::Vector) -> u16;
    /// The eight lanes with the least costs; of equals, the first.
    fn cheaper_half(self, costs: Self::Vector) -> u16;
    /// Puts the chosen lanes at the start of `target`, and anything after them.
    fn compress(self, values: Self::Vector, chosen: u16, target: &mut Group);
}

/// The bits that a group of candidates has decided last, as low and high half words, and its costs.
#[derive(Clone, Copy)]
struct Candidates<L: Lanes, const B: usize> {
    known: [[L::Vector; 2]; B],
    costs: L::Vector,
}

impl<L: Lanes, const B: usize> Candidates<L, B> {
    const VECTORS: usize = 2 * B + 1;

    /// Has odd weight where the product with `row` is 1.
    #[inline(always)]
    fn terms(&self, lanes: L, row: &[u64; B]) -> L::Vector {
        let mut sum = lanes.all(0);
        for (known, halves) in self.known.iter().zip(row) {
            let [low, high]: &[u32; 2] = bytemuck::cast_ref(halves);
            sum = lanes.xor(sum, lanes.and(known[0], lanes.all(*low)));
            sum = lanes.xor(sum, lanes.and(known[1], lanes.all(*high)));
        }
        sum
    }

    #[inline(always)]
    fn shift(&mut self, lanes: L) {
        let mut below = lanes.all(0);
        for half in self.known.as_flattened_mut() {
            (*half, below) = (lanes.shift_in(*half, below), *half);
        }
    }

    #[inline(always)]
    fn score(&mut self, lanes: L, columns: &Columns<'_, B>, column: usize) {
        for (row, &cost) in columns.soft(column) {
            self.costs = lanes.add_if_odd(self.costs, self.terms(lanes, row), cost as u32);
        }
    }

    /// Takes the two children of eight parents through the columns up to the next split.
    #[inline(always)]
    fn descend(&mut self, lanes: L, columns: &Columns<'_, B>, stretch: std::ops::Range<usize>) {
        const FLIPS: Group = [0, 0, 0, 0, 0, 0, 0, 0, 1, 1, 1, 1, 1, 1, 1, 1];
        let split = stretch.end - 1;
        self.shift(lanes);
        let bits = lanes.xor(bytemuck::cast(FLIPS), lanes.all(columns.side(split) as u32));
        self.known[0][0] = lanes.xor(self.known[0][0], bits);
        self.score(lanes, columns, split);
        for column in (stretch.start..split).rev() {
            self.shift(lanes);
            let side = columns.side(column) as u32;
            // The pivot's first coefficient meets the right side, and the sum replaces it.
            let without = self.known[0][0];
            self.known[0][0] = lanes.xor(without, lanes.all(side));
            self.known[0][0] =
                lanes.add_if_odd(without, self.terms(lanes, &columns.pivots[column]), 1);
            self.score(lanes, columns, column);
        }
    }

    #[inline(always)]
    fn vector(&mut self, number: usize) -> &mut L::Vector {
        self.known.as_flattened_mut().get_mut(number).unwrap_or(&mut self.costs)
    }
}

/// Gives what [`advance`](crate::code::block::families::planes::kernel::beam::advance) gives.
#[inline(always)]
pub(super) fn advance<L: Lanes, const B: usize>(
    lanes: L,
    columns: &Columns<'_, B>,
    beam: &mut Beam,
) {
    let first = columns.above(beam.splits[0] as usize).0;
    let mut group = Candidates::<L, B> { known: [[lanes.all(0); 2]; B], costs: lanes.all(0) };
    for (known, word) in group.known.iter_mut().zip(first) {
        *known = [lanes.all(word as u32), lanes.all((word >> 32) as u32)];
    }
    group.costs = lanes.twice(std::array::from_fn(|lane| FILLER_COST as u32 * u32::from(lane > 0)));
    // As long as there is one group, it stays in registers.
    let mut index = 0;
    loop {
        group.descend(lanes, columns, beam.stretch(index));
        index += 1;
        if index == beam.splits.len() {
            return beam.costs.extend(bytemuck::cast::<_, [i32; GROUP]>(group.costs));
        }
        if beam.groups(index) > 1 {
            return advance_groups(lanes, columns, beam, group, index);
        }
        let chosen = lanes.cheaper_half(group.costs);
        beam.stayed.push(chosen);
        for number in 0..Candidates::<L, B>::VECTORS {
            let mut packed = [0; GROUP];
            lanes.compress(*group.vector(number), chosen, &mut packed);
            *group.vector(number) = lanes.twice(packed.as_chunks().0[0]);
        }
    }
}

/// Goes on from `group`, which has come to split number `from`.
#[inline(always)]
fn advance_groups<L: Lanes, const B: usize>(
    lanes: L,
    columns: &Columns<'_, B>,
    beam: &mut Beam,
    mut group: Candidates<L, B>,
    from: usize,
) {
    let vectors = Candidates::<L, B>::VECTORS;
    let (most_groups, parents_stride) = (2 * beam.width / GROUP, beam.width + GROUP);
    let mut room = std::mem::take(&mut beam.room);
    let words: &mut [u32] = room.take(vectors * (most_groups * GROUP + parents_stride));
    let (children, parents) = words.split_at_mut(vectors * most_groups * GROUP);
    let children = children.as_chunks_mut::<GROUP>().0;
    let first_costs = (vectors - 1) * most_groups;
    for number in 0..vectors {
        children[number * most_groups] = bytemuck::cast(*group.vector(number));
    }
    let mut groups = 1;
    for index in from..beam.splits.len() {
        let first_group = beam.stayed.len();
        let staying = beam.groups(index) * GROUP / 2;
        choose(lanes, &children[first_costs..][..groups], staying, &mut beam.stayed);
        let mut kept = 0;
        for (at, &chosen) in beam.stayed[first_group..].iter().enumerate() {
            for number in 0..vectors {
                let target = parents[number * parents_stride + kept..].first_chunk_mut();
                let values = bytemuck::cast(children[number * most_groups + at]);
                lanes.compress(values, chosen, target.expect("a group of room"));
            }
            kept += chosen.count_ones() as usize;
        }
        groups = beam.groups(index);
        for at in 0..groups {
            for number in 0..vectors {
                let eight = parents[number * parents_stride + at * GROUP / 2..].first_chunk();
                *group.vector(number) = lanes.twice(*eight.expect("eight parents"));
            }
            group.descend(lanes, columns, beam.stretch(index));
            for number in 0..vectors {
                children[number * most_groups + at] = bytemuck::cast(*group.vector(number));
            }
        }
    }
    beam.costs.extend_from_slice(bytemuck::cast_slice(&children[first_costs..][..groups]));
    beam.room = room;
}

/// Marks the `staying` cheapest candidates; of equals, the first. Costs are small whole numbers
/// that lie close together, so a few halvings find that of the last one to stay.
#[inline(always)]
fn choose<L: Lanes>(lanes: L, costs: &[Group], staying: usize, stayed: &mut Vec<u16>) {
    let signed: &[i32] = bytemuck::cast_slice(costs);
    let (mut low, mut high) = (i32::MAX, i32::MIN);
    for &cost in signed {
        (low, high) = (low.min(cost), high.max(cost));
    }
    // Fewer than `staying` cost less than `low`, and enough cost `high` or less.
    let mut cheaper = 0;
    while low < high {
        let middle = low + (high - low + 1) / 2;
        let mut count = 0;
        for &group in costs {
            count += lanes.less(bytemuck::cast(group), lanes.all(middle as u32)).count_ones();
        }
        (low, high, cheaper) = std::hint::select_unpredictable(
            (count as usize) < staying,
            (middle, high, count),
            (low, middle - 1, cheaper),
        );
    }
    let mut equals_left = staying as u32 - cheaper;
    for &group in costs {
        let below = lanes.less(bytemuck::cast(group), lanes.all(low as u32));
        let equal = lanes.less(bytemuck::cast(group), lanes.all((low + 1) as u32)) & !below;
        let taken = lowest_bits(equal, equals_left);
        equals_left -= taken.count_ones();
        stayed.push(below | taken);
    }
}

#[inline(always)]
fn lowest_bits(bits: u16, count: u32) -> u16 {
    // SAFETY: both kinds of `Lanes` are only made where BMI2 was detected.
    unsafe { std::arch::x86_64::_pdep_u32((1 << count.min(16)) - 1, bits.into()) as u16 }
}
