//! From a design with wrong cells to a scheme: masks within one code, or parity after the paper's
//! codeword, whichever spends less.

use super::{Selected, masks_per_row, select, unsupported};
use crate::cell::{LevelRange, Levels};
use crate::code::paper::design::Floors;
use crate::code::paper::field::Field;
use crate::code::paper::linear::{Corrector, Partition, RowCondition};
use crate::code::paper::scheme::{
    Appended, Digits, Multiples, Narrowed, Pairs, Scheme, ShiftStore, Side, Spelled, Tolerant,
};
use crate::code::paper::{Construction, Design, DesignError};

/// A scheme that may leave defects unmasked.
struct Candidate {
    scheme: Box<dyn Scheme>,
    /// More than the design's, if correction stands in for masks.
    errors: usize,
    description: String,
}

pub(super) fn correcting(
    construction: Construction,
    design: &Design,
) -> Result<Selected, DesignError> {
    if design.matrix.is_some() {
        return Err(unsupported(
            "a code that corrects, or has an implicit shift, chooses its own matrices: leave yours out",
        ));
    }
    let floors = match construction {
        Construction::StuckAt | Construction::Trivial => None,
        _ => Some(design.floors()?),
    };
    let order = design.levels.count();
    if matches!(construction, Construction::StuckAt | Construction::Two) {
        Field::of(order).ok_or(DesignError::NoField(order))?;
    }
    let is_implicit = design.shift_store == Some(ShiftStore::Implicit);
    if is_implicit && !floors.as_ref().is_some_and(|floors| allows_pairs(design, floors)) {
        return Err(unsupported(
            "an implicit shift needs a power of two of levels, and defects that lack one level",
        ));
    }
    let candidates = match construction {
        Construction::Trivial => [narrowed(design), None],
        _ if is_implicit => [partitioned(construction, design, floors.as_ref()), None],
        _ => [
            partitioned(construction, design, floors.as_ref()),
            appended(construction, design, floors.as_ref()),
        ],
    };
    let redundancy =
        |it: &Candidate| (it.scheme.layout().redundancy(design.levels) * 1e9).round() as u64;
    let Candidate { scheme, errors, description } =
        candidates.into_iter().flatten().min_by_key(redundancy).ok_or_else(|| {
            unsupported(format!(
                "no code of {} cells was found that masks so many defects and corrects {} wrong \
                 cells: lengthen the codeword, or ask for less",
                design.cells, design.errors
            ))
        })?;
    Ok(Selected {
        scheme: Box::new(Tolerant { scheme, errors }),
        side: floors.map_or(Side::Floor, |floors| floors.side),
        description: match errors as u64 - design.errors {
            0 => description,
            spent => {
                format!("{description}; up to {spent} of its {errors} corrections go to defects")
            }
        },
    })
}

fn allows_pairs(design: &Design, floors: &Floors) -> bool {
    design.levels.is_power_of_two()
        && floors.deepest() <= 1
        && design.inner_order.is_none_or(|order| order == 2)
        && design.shift_store.is_none_or(|store| store == ShiftStore::Implicit)
}

/// For the stuck-at code if there are no `floors`, and else for Construction II.
fn additive(design: &Design, floors: Option<&Floors>) -> Option<Partition> {
    let per_row = floors.map_or(1, |floors| masks_per_row(design.levels, floors));
    Some(Partition {
        field: Field::of(design.levels.count())?,
        cells: design.cells as usize,
        errors: design.errors as usize,
        condition: RowCondition { masks: design.masks() as usize, per_row },
        most_masks: usize::MAX,
        planes: 1,
    })
}

fn partitioned(
    construction: Construction,
    design: &Design,
    floors: Option<&Floors>,
) -> Option<Candidate> {
    let (levels, mut asked) = (design.levels, additive(design, floors)?);
    let (name, inner, scheme): (_, _, Box<dyn Scheme>) = match (construction, floors) {
        (Construction::One, Some(floors)) => {
            let sum: u32 = floors.each().map(u32::from).sum();
            asked.errors += (sum / levels.count()) as usize;
            (asked.condition, asked.most_masks) = (RowCondition { masks: 1, per_row: 1 }, 1);
            let (code, window) = (asked.best()?, (sum + 1).min(levels.count()));
            let name = format!("Construction I with a choice of {window} shifts");
            (name, code.describe(), Box::new(Multiples { code, window }))
        }
        (Construction::Three, Some(floors)) => {
            let masks = (2 * asked.condition.masks / levels.count() as usize).max(1);
            asked.field = Field::of(2).filter(|_| allows_pairs(design, floors))?;
            (asked.condition, asked.planes) =
                (RowCondition { masks, per_row: 1 }, levels.bit_planes());
            let code = asked.best()?;
            (
                "Construction III with an implicit shift".into(),
                code.describe(),
                Box::new(Pairs { levels, code }),
            )
        }
        _ => {
            let code = asked.best()?;
            let name = if floors.is_some() { "Construction II" } else { "Stuck-at code" };
            (name.into(), code.describe(), Box::new(code))
        }
    };
    Some(Candidate { scheme, errors: asked.errors, description: format!("{name} in {inner}") })
}

fn narrowed(design: &Design) -> Option<Candidate> {
    let used = design.common_range()?;
    let field = (2..=used.width()).rev().find_map(Field::of)?;
    let errors = design.errors as usize;
    let corrector = Corrector::best(field, design.cells as usize, errors)?;
    let (lowest, highest) = (used.min(), u32::from(used.min()) + field.order() - 1);
    let description =
        format!("Trivial code on the levels {lowest} to {highest}, in {}", corrector.describe());
    Some(Candidate { scheme: Box::new(Narrowed { corrector, lowest }), errors, description })
}

fn appended(
    construction: Construction,
    design: &Design,
    floors: Option<&Floors>,
) -> Option<Candidate> {
    let (mut head, mut errors) = (Design { errors: 0, ..design.clone() }, design.errors as usize);
    if let (Construction::One, Some(floors)) = (construction, floors) {
        errors += keep_mildest(&mut head, floors);
    }
    let field = (design.levels.count()..).find_map(Field::of)?;
    let with = |corrector: Corrector| {
        let parity = Digits { count: corrector.parity_cells(), base: field.order() };
        let (tail, way) = tail(design, floors, parity, errors)?;
        let cells = (design.cells as usize).checked_sub(tail.layout().cells)?;
        (1..=corrector.message_cells()).contains(&cells).then_some((corrector, tail, way, cells))
    };
    // A code of the whole length is long enough, but one for the head alone may have less parity.
    let whole = with(Corrector::best(field, design.cells as usize, errors)?)?;
    let shorter = Corrector::for_message(field, whole.3 + whole.0.parity_cells(), errors);
    let shorter = shorter.filter(|it| it.parity_cells() < whole.0.parity_cells()).and_then(with);
    let (corrector, tail, way, cells) = shorter.unwrap_or(whole);
    head.cells = cells as u64;
    head.validate(head.cells).ok()?;
    let Selected { scheme: head, description, .. } = select(construction, &head).ok()?;
    let description = format!("{description}; then the parity of {}, {way}", corrector.describe());
    Some(Candidate { scheme: Box::new(Appended { head, corrector, tail }), errors, description })
}

/// Leaves the design the defects that Construction I can mask, and counts the others.
fn keep_mildest(design: &mut Design, floors: &Floors) -> usize {
    let (levels, mut deepest_first) = (design.levels, floors.each().collect::<Vec<_>>());
    let mut room = levels.top();
    design.defects.clear();
    while let Some(floor) = deepest_first.pop_if(|floor| *floor <= room) {
        room -= floor;
        *design = design.clone().masking(1, LevelRange::floor(floor, levels));
    }
    deepest_first.len()
}

/// The cheapest scheme that carries this parity in spite of all the design's defects and errors.
fn tail(
    design: &Design,
    floors: Option<&Floors>,
    parity: Digits,
    errors: usize,
) -> Option<(Box<dyn Scheme>, String)> {
    let levels = design.levels;
    let used =
        floors.map(|it| LevelRange::floor(it.deepest(), levels)).filter(|it| it.width() >= 2);
    let spelled = used.map(|used| {
        let way = format!("spelled in {} of the levels", used.width());
        (Box::new(Spelled { symbols: parity, used }) as Box<dyn Scheme>, way)
    });
    let masked = additive(design, floors).and_then(|asked| {
        cyclic_lengths(levels, design.cells as usize).into_iter().find_map(|cells| {
            let code = (cells > parity.count + asked.condition.masks)
                .then(|| Partition { cells, errors, ..asked }.cyclic())??;
            let way = format!("in {}", code.describe());
            (code.layout().symbols.count >= parity.count)
                .then(|| (Box::new(code) as Box<dyn Scheme>, way))
        })
    });
    spelled.into_iter().chain(masked).min_by_key(|(tail, _)| {
        let layout = tail.layout();
        layout.cells - layout.symbols.count
    })
}

/// Those below `end` that divide q^m - 1, or are q^m, for fields not much larger than they must be.
fn cyclic_lengths(levels: Levels, end: usize) -> Vec<usize> {
    let order = levels.count() as usize;
    let is_cyclic = |&length: &usize| {
        let least = length.ilog(order);
        order.pow(least) == length || (order.pow(least + 1) - 1).is_multiple_of(length)
    };
    (3..end).filter(is_cyclic).collect()
}
