//! Sorts a chip's windows into classes that can share a code.
//!
//! A class's code must meet the greatest need of each kind among its members. So a class is cut in
//! two where that saves most, for as long as the saving pays for a longer floorplan.

use super::terrain::{Needs, Window};

/// A change of rung takes a byte in each copy of the floorplan.
const BITS_PER_CHANGE: f64 = 16.0;
/// A further code must save this many bits in the mean block, for the time that sizing it takes.
const LEAST_SAVING: f64 = 1.5;

/// The windows of a class, each with its number.
pub(super) type Class = Vec<(usize, Window)>;

/// Needs grow with a class, so this gives the bits that serve the first one, two, and so on.
fn bits_so_far<'a>(members: impl Iterator<Item = &'a (usize, Window)>) -> Vec<f64> {
    let grow = |most: &mut Needs, (_, window): &(usize, Window)| {
        *most = most.with(&window.needs);
        Some(most.total())
    };
    members.scan(Needs::default(), grow).collect()
}

struct Cut {
    /// In bits, summed over the windows.
    saving: f64,
    /// What it adds to the floorplan, likewise.
    price: f64,
    parts: [Class; 2],
}

/// Window i + `lag` stands for the block after window i.
fn best_cut(class: &Class, windows: usize, lag: usize) -> Option<Cut> {
    let cut_along = |part: usize| {
        let mut sorted = class.clone();
        sorted.sort_by(|one, other| one.1.needs.0[part].total_cmp(&other.1.needs.0[part]));
        let (low, high, all) =
            (bits_so_far(sorted.iter()), bits_so_far(sorted.iter().rev()), class.len());
        let saving = |at: usize| {
            all as f64 * low[all - 1]
                - at as f64 * low[at - 1]
                - (all - at) as f64 * high[all - at - 1]
        };
        let at = (1..all).max_by(|&one, &other| saving(one).total_cmp(&saving(other)))?;
        let mut sides = vec![None; windows];
        sorted.iter().enumerate().for_each(|(rank, member)| sides[member.0] = Some(rank < at));
        let changes = |&&(number, _): &&(usize, Window)| {
            sides[(number + lag) % windows].is_some_and(|side| Some(side) != sides[number])
        };
        let price = BITS_PER_CHANGE * class.iter().filter(changes).count() as f64;
        let saving = saving(at) - price;
        let heavier = sorted.split_off(at);
        Some(Cut { saving, price, parts: [sorted, heavier] })
    };
    let is_needed = |&part: &usize| class.iter().any(|(_, window)| window.needs.0[part] > 0.0);
    let cuts = (0..Needs::default().0.len()).filter(is_needed).filter_map(cut_along);
    cuts.max_by(|one, other| one.saving.total_cmp(&other.saving))
        .filter(|cut| cut.saving > LEAST_SAVING * windows as f64)
}

pub(super) struct Classes {
    pub(super) classes: Vec<Class>,
    /// By the model: the share of the cells that they save, against the best single code.
    pub(super) saving: f64,
}

impl Classes {
    /// At most `most`, for blocks whose messages have so many bits.
    pub(super) fn of(windows: &[Option<Window>], lag: usize, most: usize, message: f64) -> Self {
        let numbered = windows.iter().enumerate().filter_map(|(number, it)| Some((number, (*it)?)));
        let mut all: Class = numbered.collect();
        all.sort_by(|one, other| one.1.needs.total().total_cmp(&other.1.needs.total()));
        // Windows are spaced by cells, so each stands for the share of those that holds data.
        let rate = |bits: f64, members: usize| members as f64 * message / (message + bits);
        let giving_up = bits_so_far(all.iter()).into_iter().zip(1..).map(|it| rate(it.0, it.1));
        let (uniform, mut floorplan_bits) = (giving_up.fold(0.0, f64::max), 0.0);
        let with_cut = |class: Class| (best_cut(&class, windows.len(), lag), class);
        let mut classes = vec![with_cut(all)];
        while classes.len() < most {
            let saving =
                |class: &(Option<Cut>, Class)| class.0.as_ref().map_or(0.0, |it| it.saving);
            classes.sort_by(|one, other| saving(one).total_cmp(&saving(other)));
            let Some((Some(cut), _)) = classes.pop_if(|class| class.0.is_some()) else { break };
            floorplan_bits += cut.price;
            classes.extend(cut.parts.map(with_cut));
        }
        let classes: Vec<Class> =
            classes.into_iter().map(|it| it.1).filter(|it| !it.is_empty()).collect();
        let of_class = |class: &Class| Some(rate(bits_so_far(class.iter()).pop()?, class.len()));
        let ladder = classes.iter().filter_map(of_class).sum::<f64>() - floorplan_bits / message;
        Self { classes, saving: (ladder - uniform) / windows.len() as f64 }
    }
}

/// The members that ask most of a code in some way, and `spread` of the others.
pub(super) fn hardest(class: &Class, spread: usize) -> Vec<Window> {
    let highest = |figure: &dyn Fn(&Window) -> f64| {
        let key = |it: &Window| (figure(it), it.needs.total());
        let order = |one: (f64, f64), other: (f64, f64)| {
            one.0.total_cmp(&other.0).then(one.1.total_cmp(&other.1))
        };
        class.iter().map(|it| it.1).max_by(|one, other| order(key(one), key(other)))
    };
    let of_parts = (0..Needs::default().0.len()).map(|part| highest(&|it| it.needs.0[part]));
    let mut chosen: Vec<Window> =
        of_parts.chain([highest(&|it| it.crowding as f64)]).flatten().collect();
    chosen.extend((0..spread).map(|index| class[index * class.len() / spread].1));
    chosen.sort_by_key(|window| window.first);
    chosen.dedup_by_key(|window| window.first);
    chosen
}
