//! Chooses Construction III's inner field, its inner code, and how it stores its shift.

use super::given::{check, describe_given, given_matrix, wrong_width};
use super::{Selected, build_matrix, unsupported};
use crate::code::paper::design::Floors;
use crate::code::paper::field::Field;
use crate::code::paper::linear::{Catalogue, Matrix, RowCondition, search};
use crate::code::paper::scheme::{ShiftStore, Shifter, Three};
use crate::code::paper::{Design, DesignError};

/// One way to set up Construction III, with what it asks of the inner code.
#[derive(Clone, Copy)]
struct Variant {
    shifter: Shifter,
    field: &'static Field,
    length: usize,
    strength: usize,
}

impl Variant {
    fn new(design: &Design, floors: &Floors, order: u32, store: ShiftStore) -> Option<Self> {
        let shifter = Shifter::new(design.levels, order, floors.deepest(), store)?;
        let masks = floors.each().count();
        let exposure = floors.each().map(|floor| shifter.exposure(floor)).sum();
        let with_last = |&(floor, _): &(u8, u64)| {
            shifter.most_critical(masks - 1, exposure - shifter.exposure(floor), floor)
        };
        let healthy_last = shifter.most_critical(masks, exposure, 0);
        let critical = floors.counts.iter().map(with_last).fold(healthy_last, usize::max);
        let length = (design.cells as usize).checked_sub(shifter.tail_cells())?;
        let strength = critical.min(length).max(shifter.reference_cells());
        (strength <= length).then_some(Self { shifter, field: Field::of(order)?, length, strength })
    }

    /// In billionths of a cell, so that equal figures compare equal and the first variant wins.
    fn redundancy(self, rows: usize) -> u64 {
        (self.shifter.layout(self.length, rows).redundancy(self.shifter.levels()) * 1e9).round()
            as u64
    }
}

pub(super) fn three(design: &Design, floors: &Floors) -> Result<Selected, DesignError> {
    const ANOTHER_STORE: &str = "store the shift in another way, or use another code";
    let highest_entry = design.matrix.iter().flatten().flatten().copied().max();
    let lowest_order = u32::from(floors.deepest().max(highest_entry.unwrap_or(0))) + 1;
    let orders = (lowest_order..=design.levels.count())
        .filter(|&order| design.inner_order.is_none_or(|fixed| fixed == order))
        .filter(|&order| Field::of(order).is_some())
        .take(if design.matrix.is_some() { 1 } else { usize::MAX });
    let stores = [ShiftStore::Marker, ShiftStore::Plain, ShiftStore::Digits];
    let variants: Vec<Variant> = (orders.flat_map(|order| stores.map(|store| (order, store))))
        .filter(|&(_, store)| design.shift_store.is_none_or(|fixed| fixed == store))
        .filter_map(|(order, store)| Variant::new(design, floors, order, store))
        .collect();
    if variants.is_empty() {
        let (highest_order, remedy) = match design.shift_store {
            None => (design.levels.count(), "use another code"),
            Some(ShiftStore::Marker) => (design.levels.count() / 2, ANOTHER_STORE),
            Some(_) => (design.levels.count(), ANOTHER_STORE),
        };
        return Err(unsupported(format!(
            "Construction III needs an inner field whose size is a prime power, at least \
             {lowest_order} and at most {highest_order}, and room for the shift; \
             none fits: {remedy}"
        )));
    }
    let (variant, matrix, inner) = match &design.matrix {
        Some(rows) => three_on_given(variants, rows)?,
        None => three_on_best(variants)?,
    };
    let store = match variant.shifter.store() {
        ShiftStore::Marker => "with a marker",
        ShiftStore::Plain | ShiftStore::Implicit => "as it is",
        ShiftStore::Digits => "in digits",
    };
    Ok(Selected {
        scheme: Box::new(Three { shifter: variant.shifter, solver: matrix }),
        side: floors.side,
        description: format!("Construction III on {inner}, the shift stored {store}"),
    })
}

/// The paper's figures and codewords are those of the marker, even where it is not the cheapest.
fn prefer_marker(variants: &mut Vec<Variant>) {
    let has_marker = |variant: &Variant| variant.shifter.store() == ShiftStore::Marker;
    if variants.iter().any(has_marker) {
        variants.retain(has_marker);
    }
}

fn three_on_best(mut variants: Vec<Variant>) -> Result<(Variant, Matrix, String), DesignError> {
    // There can be two hundred variants, and the full search is too slow for them all.
    const MOST_SEARCHED: usize = 4;
    prefer_marker(&mut variants);
    let estimate = |variant: Variant| {
        let (_, rows) = Catalogue::new(variant.field).best(variant.length, variant.strength)?;
        Some((variant.redundancy(rows), variant))
    };
    let mut ranked: Vec<_> = variants.into_iter().filter_map(estimate).collect();
    ranked.sort_by_key(|&(redundancy, _)| redundancy);
    let searched = ranked.into_iter().take(MOST_SEARCHED).filter_map(|(_, variant)| {
        let (inner, rows) = search(variant.field, variant.length, variant.strength)?;
        Matrix::is_within_limits(rows, variant.length).then_some((variant, inner, rows))
    });
    let (variant, inner, _) =
        searched.min_by_key(|&(it, _, rows)| it.redundancy(rows)).ok_or(DesignError::TooLarge)?;
    let (matrix, description) = build_matrix(inner, variant.field, variant.length)?;
    Ok((variant, matrix, description))
}

fn three_on_given(
    mut variants: Vec<Variant>,
    rows: &[Vec<u8>],
) -> Result<(Variant, Matrix, String), DesignError> {
    let matrix = given_matrix(rows, variants[0].field)?;
    let mut refusal = wrong_width(rows, variants[0].length);
    variants.retain(|variant| variant.length == matrix.columns());
    prefer_marker(&mut variants);
    // The weakest demand first: if that fails, all do.
    variants.sort_by_key(|variant| variant.strength);
    let mut met: Vec<Variant> = Vec::new();
    for variant in variants {
        let condition = RowCondition { masks: variant.strength, per_row: 1 };
        if met.last().is_none_or(|weaker| weaker.strength < variant.strength)
            && let Err(error) = check(condition, &matrix)
        {
            refusal = error;
            break;
        }
        met.push(variant);
    }
    let best = met.into_iter().min_by_key(|variant| variant.redundancy(matrix.rows()));
    let inner = describe_given(&matrix);
    Ok((best.ok_or(refusal)?, matrix, inner))
}
