//! A linear code that corrects wrong cells, with its parity in the last cells.

use rustc_hash::FxHashMap;

use super::catalogue::{is_worth_checking, least_redundancy, offsets, periods};
use super::cyclic::Roots;
use super::locator::{Error, Locator};
use super::{Inner, Matrix};
use crate::base::seeded::Generator;
use crate::code::paper::field::Field;
use crate::code::paper::field::logarithms::{Logarithms, ONE, ZERO};

/// A code that is better than its roots prove is decoded by a table of at most so many syndromes.
const MOST_TABULATED: usize = 1 << 16;

enum Decoder {
    Table(FxHashMap<Vec<u8>, Vec<Error>>),
    Locator(Locator),
}

pub(crate) struct Corrector {
    field: &'static Field,
    inner: Inner,
    /// For each cell, its column in the inner code's matrix.
    places: Vec<usize>,
    rows: usize,
    /// Each cell's column. Those of the parity cells are an identity.
    columns: Vec<u8>,
    errors: usize,
    decoder: Decoder,
}

impl Corrector {
    /// The codes that may correct so many cells, with their redundancy, the least first. Some of
    /// the short ones turn out too weak when they are built.
    pub(super) fn options(
        field: &'static Field,
        cells: usize,
        errors: usize,
    ) -> Vec<(Inner, usize)> {
        if errors == 0 {
            return vec![(Inner::Full, 0)];
        } else if errors > Matrix::MAX_ROWS || 2 * errors >= cells {
            return Vec::new();
        }
        let strength = 2 * errors;
        let is_small = count_patterns(field, cells, errors) <= MOST_TABULATED as f64;
        let least = least_redundancy(field, cells, strength);
        let primitive = field.order().checked_pow((cells as u32).ilog(field.order()) + 1);
        let mut periods = periods(field, cells);
        periods.extend(primitive.map(|order| order - 1).filter(|it| !periods.contains(it)));
        let mut options = Vec::new();
        for period in periods {
            let extended = cells > period as usize;
            let mut firsts = if extended { vec![1] } else { offsets(period, strength) };
            firsts.sort_by_key(|&first| first != 1);
            for first in firsts {
                let roots = Roots::new(field, period, first);
                let Some(roots) = roots.filter(|it| it.extension_order() <= Logarithms::MAX_ORDER)
                else {
                    continue;
                };
                let may_be_better = is_small && is_worth_checking(roots, period, first, cells);
                for (run, rows) in (1..).zip(roots.redundancies(Matrix::MAX_ROWS - 1)) {
                    let inner = Inner::Bch { period, first, run, extended };
                    let rows = rows + usize::from(extended);
                    let is_proved = inner.strength(cells) >= strength;
                    if is_proved || may_be_better && rows >= least {
                        options.push((inner, rows));
                    }
                    if is_proved {
                        break;
                    }
                }
            }
        }
        for inner in [Inner::Hamming, Inner::Repetition] {
            let serves = is_small && inner.strength(cells) >= strength;
            options.extend(inner.redundancy(field, cells).filter(|_| serves).map(|it| (inner, it)));
        }
        options.retain(|&(_, rows)| rows < cells && Matrix::is_within_limits(rows, cells));
        options.sort_by_key(|&(_, rows)| rows);
        options
    }

    /// The code of this length with the least redundancy.
    pub(crate) fn best(field: &'static Field, cells: usize, errors: usize) -> Option<Self> {
        let mut options = Self::options(field, cells, errors).into_iter();
        options.find_map(|(inner, _)| Self::new(field, inner, cells, errors))
    }

    /// The code with the least redundancy that has at least so many cells beside its parity.
    pub(crate) fn for_message(
        field: &'static Field,
        symbols: usize,
        errors: usize,
    ) -> Option<Self> {
        let mut rows = errors.checked_mul(2).filter(|&rows| rows <= Matrix::MAX_ROWS)?;
        loop {
            let least = Self::options(field, symbols + rows, errors).first().map(|it| it.1);
            rows = match least {
                Some(least) if least > rows => least,
                Some(_) => match Self::best(field, symbols + rows, errors) {
                    Some(code) if code.rows <= rows => return Some(code),
                    _ => rows + 1,
                },
                None if rows >= Matrix::MAX_ROWS => return None,
                None => rows + 1 + rows / 4,
            };
        }
    }

    /// `None` if the code is too weak.
    pub(super) fn new(
        field: &'static Field,
        inner: Inner,
        cells: usize,
        errors: usize,
    ) -> Option<Self> {
        let matrix = inner.matrix(field, cells)?;
        Self::on(inner, &matrix, (matrix.rows()..cells).collect(), errors)
    }

    /// As [`Self::new`], for a binary BCH code that is shortened so that it keeps the all-one word.
    pub(super) fn with_ones(inner: Inner, cells: usize, errors: usize) -> Option<Self> {
        /// Each step succeeds with a chance of 2^-rows.
        const MOST_ROWS: usize = 18;
        let field = Field::of(2)?;
        let Inner::Bch { period, extended, .. } = inner else { return None };
        let length = period as usize + usize::from(extended);
        inner.redundancy(field, length).filter(|&rows| rows <= MOST_ROWS)?;
        let matrix = inner.matrix(field, length)?;
        let bits = |place| matrix.column(place).fold(0, |bits, it| bits << 1 | u32::from(it));
        let mut places: Vec<_> = (matrix.rows()..length).map(|at| (at, bits(at))).collect();
        let (kept, left_out) = places.split_at_mut(cells - matrix.rows());
        let mut sum = kept.iter().fold((1 << matrix.rows()) - 1, |sum, it| sum ^ it.1);
        let mut random = Generator::new(0);
        for _ in 0..if left_out.is_empty() { 0 } else { 16 << matrix.rows() } {
            if sum == 0 {
                break;
            }
            let one = &mut kept[random.below(kept.len() as u64) as usize];
            let other = &mut left_out[random.below(left_out.len() as u64) as usize];
            sum ^= one.1 ^ other.1;
            std::mem::swap(one, other);
        }
        Self::on(inner, &matrix, (sum == 0).then(|| kept.iter().map(|it| it.0).collect())?, errors)
    }

    /// `places` are the columns of the cells that are not parity.
    fn on(inner: Inner, matrix: &Matrix, mut places: Vec<usize>, errors: usize) -> Option<Self> {
        let (field, rows) = (matrix.field(), matrix.rows());
        places.extend(0..rows);
        let columns = places.iter().flat_map(|&place| matrix.column(place)).collect();
        let decoder = Decoder::Table(FxHashMap::default());
        let mut code = Self { field, inner, places, rows, columns, errors, decoder };
        code.decoder = match inner {
            Inner::Bch { period, first, extended, .. } if inner.strength(0) >= 2 * errors => {
                let order = Roots::new(field, period, first)?.extension_order();
                let point = |&place: &usize| match (place as u32).checked_sub(extended.into()) {
                    Some(exponent) => exponent * ((order - 1) / period),
                    None => ZERO,
                };
                Decoder::Locator(Locator {
                    field: Logarithms::new(field, order)?,
                    points: code.places.iter().map(point).collect(),
                    first: if extended { 0 } else { first },
                    errors,
                })
            }
            _ => Decoder::Table(code.tabulate()?),
        };
        Some(code)
    }

    /// `None` if two patterns of errors have one syndrome.
    fn tabulate(&self) -> Option<FxHashMap<Vec<u8>, Vec<Error>>> {
        let mut patterns: Vec<(_, Vec<Error>)> = vec![(vec![0; self.rows], Vec::new())];
        let mut table = FxHashMap::from_iter(patterns.clone());
        for _ in 0..self.errors {
            for (syndrome, lighter) in std::mem::take(&mut patterns) {
                let cells = lighter.last().map_or(0, |last| last.0 + 1)..self.cells();
                for (cell, value) in
                    cells.flat_map(|at| (1..self.field.order()).map(move |it| (at, it as u8)))
                {
                    let (mut syndrome, errors) =
                        (syndrome.clone(), [&lighter[..], &[(cell, value)]].concat());
                    self.field.add_scaled(&mut syndrome, value, self.column(cell));
                    table.insert(syndrome.clone(), errors.clone()).is_none().then_some(())?;
                    patterns.push((syndrome, errors));
                }
            }
        }
        Some(table)
    }

    pub(crate) const fn field(&self) -> &'static Field {
        self.field
    }

    pub(crate) const fn cells(&self) -> usize {
        self.places.len()
    }

    pub(crate) const fn parity_cells(&self) -> usize {
        self.rows
    }

    pub(crate) const fn message_cells(&self) -> usize {
        self.cells() - self.rows
    }

    pub(super) fn places(&self) -> &[usize] {
        &self.places
    }

    pub(crate) fn describe(&self) -> String {
        self.inner.describe(self.field, self.cells(), self.rows)
    }

    fn column(&self, cell: usize) -> &[u8] {
        &self.columns[cell * self.rows..][..self.rows]
    }

    fn syndrome(&self, symbols: impl Iterator<Item = Error>) -> Vec<u8> {
        let mut syndrome = vec![0; self.rows];
        symbols.for_each(|(cell, it)| self.field.add_scaled(&mut syndrome, it, self.column(cell)));
        syndrome
    }

    /// Sets the parity cells so that `word` is one of the code.
    pub(crate) fn complete(&self, word: &mut [u8]) {
        let (message, parity) = word.split_at_mut(self.message_cells());
        let syndrome = self.syndrome(message.iter().copied().enumerate());
        parity.iter_mut().zip(syndrome).for_each(|(it, sum)| *it = self.field.negate(sum));
    }

    /// Sets the wrong cells right. `None` if no word of the code is near enough.
    pub(crate) fn correct(&self, word: &mut [u8]) -> Option<()> {
        let syndrome = self.syndrome(word.iter().copied().enumerate());
        if syndrome.iter().all(|&it| it == 0) {
            return Some(());
        }
        let errors = match &self.decoder {
            Decoder::Table(table) => table.get(&syndrome)?.clone(),
            Decoder::Locator(it) => it.locate((self.message_cells()..).zip(syndrome.clone()))?,
        };
        (errors.len() <= self.errors && self.syndrome(errors.iter().copied()) == syndrome)
            .then_some(())?;
        errors.iter().for_each(|&(cell, by)| word[cell] = self.field.subtract(word[cell], by));
        Some(())
    }

    /// If this is a Reed-Solomon code, so many of its words of which any so many columns are
    /// independent. The weights 1 / prod(a - b) make the sums of all low powers of the points zero.
    pub(super) fn reed_solomon_words(&self, count: usize) -> Option<Vec<u8>> {
        let Decoder::Locator(Locator { field, points, first, .. }) = &self.decoder else {
            return None;
        };
        if self.rows != 2 * self.errors
            || count > self.message_cells()
            || points.iter().any(|&point| field.symbol(point).is_none())
        {
            return None;
        }
        let weight = |&point| {
            let others = points.iter().filter(|&&other| other != point);
            let gaps = others.map(|&other| field.add(point, field.negate(other)));
            let product = gaps.fold(ONE, |product, gap| field.multiply(product, gap));
            field.inverse(field.multiply(product, field.power(point, *first)))
        };
        let weights: Vec<_> = points.iter().map(weight).collect();
        let row = |power: u32| {
            let entries = points.iter().zip(&weights);
            entries.map(move |(&it, &by)| field.symbol(field.multiply(by, field.power(it, power))))
        };
        (0..count as u32).flat_map(row).collect()
    }
}

/// The ways in which up to so many cells can be wrong.
fn count_patterns(field: &Field, cells: usize, errors: usize) -> f64 {
    let shells = (0..errors).scan(1.0, |shell, weight| {
        *shell *= ((cells - weight) * (field.order() as usize - 1)) as f64 / (weight + 1) as f64;
        Some(*shell)
    });
    1.0 + shells.sum::<f64>()
}
