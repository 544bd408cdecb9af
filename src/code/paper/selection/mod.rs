//! From a design to a scheme: what each theorem asks of its inner code, and the cheapest choice.

mod correcting;
mod given;
mod three;

use self::correcting::correcting;
use self::given::{check, describe_given, given_matrix, wrong_width};
use self::three::three;
use super::design::Floors;
use super::field::Field;
use super::linear::{Inner, Matrix, RowCondition, search};
use super::scheme::{Additive, One, Scheme, ShiftStore, Side, Trivial};
use super::{Construction, Design, DesignError};
use crate::cell::Levels;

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
        _ if design.errors > 0 || design.shift_store == Some(ShiftStore::Implicit) => {
            correcting(construction, design)
        }
        Construction::Trivial | Construction::One if design.matrix.is_some() => {
            Err(unsupported("this code has no matrix: leave it out"))
        }
        Construction::Trivial => trivial(design),
        Construction::One => one(design, &design.floors()?),
        Construction::StuckAt => additive("Stuck-at code", design, Side::Floor, 1),
        Construction::Two => {
            let floors = design.floors()?;
            additive("Construction II", design, floors.side, masks_per_row(design.levels, &floors))
        }
        Construction::Three => three(design, &design.floors()?),
    }
}

/// A row's multiplier serves any cells whose floors sum to less than q.
fn masks_per_row(levels: Levels, floors: &Floors) -> usize {
    let sums = floors.each().scan(0, |sum, floor| {
        *sum += u32::from(floor);
        Some(*sum)
    });
    sums.take_while(|&sum| sum < levels.count()).count().max(1)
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
        (Additive { solver: matrix, reorder_for: (per_row > 1).then_some(condition) }, inner)
    } else {
        let length = cells.div_ceil(per_row);
        let (best, _) =
            search(field, length, condition.sufficient_strength()).ok_or(DesignError::TooLarge)?;
        let (matrix, mut inner) = build_matrix(best, field, length)?;
        if length < cells {
            inner += &format!(", its columns repeated up to {} times", cells.div_ceil(length));
        }
        (Additive { solver: matrix.repeated_to(cells), reorder_for: None }, inner)
    };
    Ok(Selected { scheme: Box::new(scheme), side, description: format!("{name} on {inner}") })
}

/// With the code's description.
fn build_matrix(
    inner: Inner,
    field: &'static Field,
    length: usize,
) -> Result<(Matrix, String), DesignError> {
    let matrix = inner.matrix(field, length).ok_or(DesignError::TooLarge)?;
    let description = inner.describe(field, length, matrix.rows());
    Ok((matrix, description))
}
