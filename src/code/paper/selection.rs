//! From a design to a scheme: what each theorem asks of its inner code, and the cheapest choice.

use super::design::Floors;
use super::field::Field;
use super::linear::{Catalogue, Matrix, RowCondition, Unmet, search};
use super::scheme::{Additive, One, Scheme, ShiftStore, Shifter, Side, Three, Trivial};
use super::{Construction, Design, DesignError};

pub(super) struct Selected {
    pub(super) scheme: Box<dyn Scheme>,
    pub(super) side: Side,
    pub(super) description: String,
}

/// `design` is valid, and short enough to be built.
pub(super) fn select(construction: Construction, design: &Design) -> Result<Selected, DesignError> {
    if construction != Construction::Three
        && (design.inner_order.is_some() || design.shift_store.is_some())
    {
        return Err(unsupported("only Construction III has an inner field and a shift to store"));
    }
    match construction {
        Construction::Trivial | Construction::One if design.matrix.is_some() => {
            Err(unsupported("this code has no matrix: leave it out"))
        }
        Construction::Trivial => trivial(design),
        Construction::One => one(design, &design.floors()?),
        Construction::StuckAt => additive("Stuck-at code", design, Side::Floor, 1),
        Construction::Two => {
            let floors = design.floors()?;
            let sums = floors.each().scan(0, |sum, floor| {
                *sum += u32::from(floor);
                Some(*sum)
            });
            // A row's multiplier serves any cells whose floors sum to less than q.
            let per_row = sums.take_while(|&sum| sum < design.levels.count()).count();
            additive("Construction II", design, floors.side, per_row.max(1))
        }
        Construction::Three => three(design, &design.floors()?),
    }
}

fn unsupported(reason: impl Into<String>) -> DesignError {
    DesignError::Unsupported(reason.into())
}

fn trivial(design: &Design) -> Result<Selected, DesignError> {
    let used = (design.common_range())
        .ok_or_else(|| unsupported("the defects have no level in common: use the stuck-at code"))?;
    Ok(Selected {
        scheme: Box::new(Trivial { cells: design.cells as usize, used }),
        side: Side::Floor,
        description: format!("Trivial code on the levels {} to {}", used.min(), used.max()),
    })
}

fn one(design: &Design, floors: &Floors) -> Result<Selected, DesignError> {
    let (levels, sum) = (design.levels, floors.each().map(u32::from).sum::<u32>());
    if sum >= levels.count() {
        return Err(unsupported(format!(
            "Construction I masks defects that lack at most {} levels in all, and these lack \
             {sum}: mask fewer, or use Construction II or III",
            levels.top()
        )));
    }
    Ok(Selected {
        scheme: Box::new(One { levels, cells: design.cells as usize, floor_sum: sum as u8 }),
        side: floors.side,
        description: format!("Construction I with a choice of {} shifts", sum + 1),
    })
}

/// Theorems 1, 8 and 12, with each column of the inner code standing up to `per_row` times, as
/// in Examples 4 and 6; or Theorems 1, 7 and 11 for a given matrix.
fn additive(
    name: &str,
    design: &Design,
    side: Side,
    per_row: usize,
) -> Result<Selected, DesignError> {
    let (order, cells) = (design.levels.count(), design.cells as usize);
    let field = Field::of(order).ok_or(DesignError::NoField(order))?;
    let condition = RowCondition { masks: design.masks() as usize, per_row };
    let (scheme, inner) = if let Some(rows) = &design.matrix {
        let matrix = given_matrix(rows, field)?;
        if matrix.columns() != cells {
            return Err(wrong_width(rows, cells));
        }
        check(condition, &matrix)?;
        let inner = describe_given(&matrix);
        (Additive { matrix, reorder_for: (per_row > 1).then_some(condition) }, inner)
    } else {
        let length = cells.div_ceil(per_row);
        let (matrix, mut inner) = best_matrix(field, length, condition.sufficient_strength())?;
        if length < cells {
            inner += &format!(", its columns repeated up to {} times", cells.div_ceil(length));
        }
        (Additive { matrix: matrix.repeated_to(cells), reorder_for: None }, inner)
    };
    Ok(Selected { scheme: Box::new(scheme), side, description: format!("{name} on {inner}") })
}

fn best_matrix(
    field: &'static Field,
    length: usize,
    strength: usize,
) -> Result<(Matrix, String), DesignError> {
    let (inner, rows) = search(field, length, strength).ok_or(DesignError::TooLarge)?;
    let matrix = inner.matrix(field, length).ok_or(DesignError::TooLarge)?;
    Ok((matrix, inner.describe(field, length, rows)))
}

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

fn three(design: &Design, floors: &Floors) -> Result<Selected, DesignError> {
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
             {lowest_order} and at most {highest_order}, and room for the shift; none fits: {remedy}"
        )));
    }
    let (variant, matrix, inner) = match &design.matrix {
        Some(rows) => three_on_given(variants, rows)?,
        None => three_on_best(variants)?,
    };
    let store = match variant.shifter.store() {
        ShiftStore::Marker => "with a marker",
        ShiftStore::Plain => "as it is",
        ShiftStore::Digits => "in digits",
    };
    Ok(Selected {
        scheme: Box::new(Three { shifter: variant.shifter, matrix }),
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
    let (variant, inner, rows) =
        searched.min_by_key(|&(it, _, rows)| it.redundancy(rows)).ok_or(DesignError::TooLarge)?;
    let matrix = inner.matrix(variant.field, variant.length).ok_or(DesignError::TooLarge)?;
    Ok((variant, matrix, inner.describe(variant.field, variant.length, rows)))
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

fn given_matrix(rows: &[Vec<u8>], field: &'static Field) -> Result<Matrix, DesignError> {
    // A given matrix is dense, so reducing it takes the square of its rows times its columns.
    const MOST_REDUCTION_STEPS: usize = 1 << 32;
    let refuse = |reason: String| Err(DesignError::Matrix(reason));
    let columns = rows.first().map_or(0, Vec::len);
    if columns == 0 {
        return refuse("it is empty".into());
    }
    if let Some(index) = rows.iter().position(|row| row.len() != columns) {
        let found = rows[index].len();
        return refuse(format!("row {index} has {found} entries, but row 0 has {columns}"));
    }
    if !Matrix::is_within_limits(rows.len(), columns)
        || rows.len().pow(2) * columns > MOST_REDUCTION_STEPS
    {
        return refuse("it passes the limit of 2048 rows, or of 2^32 for rows^2 x columns".into());
    }
    let entries = rows.concat();
    match entries.iter().find(|&&entry| u32::from(entry) >= field.order()) {
        Some(entry) => refuse(format!("{entry} is no element of GF({})", field.order())),
        None => Ok(Matrix::reduced(field, columns, &entries)),
    }
}

fn wrong_width(rows: &[Vec<u8>], expected: usize) -> DesignError {
    DesignError::Matrix(format!("it has {} columns, and this code needs {expected}", rows[0].len()))
}

fn describe_given(matrix: &Matrix) -> String {
    format!("the given matrix of rank {} over GF({})", matrix.rows(), matrix.field().order())
}

fn check(condition: RowCondition, matrix: &Matrix) -> Result<(), DesignError> {
    let RowCondition { masks, per_row } = condition;
    let need = match per_row {
        1 => format!("any {masks} columns must be independent"),
        _ => format!(
            "any {masks} columns must have an echelon form with at most {per_row} to a row \
             (Theorems 7 and 11)"
        ),
    };
    condition.check(matrix).map_err(|unmet| {
        DesignError::Matrix(match unmet {
            Unmet::By(cells) => format!("{need}, and columns {cells:?} fail that"),
            Unmet::Dependent => format!("{need}, and some are not"),
            Unmet::TooHard => format!(
                "{need}, and there are too many sets to check: mask fewer defects, or leave the \
                 matrix out to get one that is proved"
            ),
        })
    })
}
