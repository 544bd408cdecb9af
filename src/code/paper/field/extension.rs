//! GF(q^m) as polynomials over GF(q): where the roots of cyclic codes live.
//!
//! The modulus is the least primitive polynomial: of all `x^m + c(x)` in which x has order
//! q^m - 1, the one whose coefficients `c0 + c1 q + ...` make the smallest number.

use super::{Field, prime_factors};

const MAX_DEGREE: usize = 24;

/// Coefficients, the constant first; zero from the field's degree on.
type Element = [u8; MAX_DEGREE];

const ZERO: Element = [0; MAX_DEGREE];
const ONE: Element = {
    let mut one = ZERO;
    one[0] = 1;
    one
};

pub(crate) struct Extension {
    base: &'static Field,
    degree: usize,
    /// The modulus without its leading term.
    modulus: Element,
}

impl Extension {
    /// No larger field is built, which keeps the search for a modulus short.
    pub(crate) const MAX_ORDER: u32 = 1 << MAX_DEGREE;

    pub(crate) fn new(base: &'static Field, degree: usize) -> Option<Self> {
        let order = base.order.checked_pow(degree as u32).filter(|&it| it <= Self::MAX_ORDER)?;
        let mut primes = prime_factors(order - 1);
        primes.dedup();
        let candidate = |mut label: u32| {
            let modulus = std::array::from_fn(|_| {
                let digit = label % base.order;
                label /= base.order;
                digit as u8
            });
            Self { base, degree, modulus }
        };
        (1..order).map(candidate).find(|ring| {
            ring.primitive_power(order - 1) == ONE
                && primes.iter().all(|prime| ring.primitive_power((order - 1) / prime) != ONE)
        })
    }

    pub(super) fn label(&self, element: &Element) -> u32 {
        element.iter().rev().fold(0, |label, &digit| label * self.base.order + u32::from(digit))
    }

    /// The labels of 1, x, x^2 and so on.
    pub(super) fn powers(&self) -> impl Iterator<Item = u32> {
        std::iter::successors(Some(ONE), |it| Some(self.times_x(it))).map(|it| self.label(&it))
    }

    /// x^exponent.
    pub(super) fn primitive_power(&self, exponent: u32) -> Element {
        (0..u32::BITS - exponent.leading_zeros()).rev().fold(ONE, |power, bit| {
            let square = self.multiply(&power, &power);
            if exponent >> bit & 1 == 1 { self.times_x(&square) } else { square }
        })
    }

    fn times_x(&self, element: &Element) -> Element {
        let mut product = ZERO;
        product[1..self.degree].copy_from_slice(&element[..self.degree - 1]);
        let overflow = self.base.negate(element[self.degree - 1]);
        self.base.add_scaled(&mut product, overflow, &self.modulus[..self.degree]);
        product
    }

    fn multiply(&self, a: &Element, b: &Element) -> Element {
        a[..self.degree].iter().rev().fold(ZERO, |product, &coefficient| {
            let mut product = self.times_x(&product);
            self.base.add_scaled(&mut product, coefficient, &b[..self.degree]);
            product
        })
    }

    /// The monic polynomial over GF(q) of least degree with the root x^exponent, constant first.
    pub(crate) fn minimal_polynomial(&self, exponent: u32) -> Vec<u8> {
        let root = self.primitive_power(exponent);
        // Each row is a polynomial's value at the root, then its coefficients. Elimination on the
        // values finds the first power of the root that depends on the lower ones.
        let mut rows: Vec<(usize, Vec<u8>)> = Vec::new();
        let mut power = ONE;
        loop {
            let mut row = power[..self.degree].to_vec();
            row.resize(self.degree + rows.len(), 0);
            row.push(1);
            for (pivot, lower) in &rows {
                self.base.eliminate(&mut row, *pivot, lower);
            }
            if row[..self.degree].iter().all(|&value| value == 0) {
                return row.split_off(self.degree);
            }
            rows.extend(self.base.normalise(&mut row).map(|(pivot, _)| (pivot, row)));
            power = self.multiply(&power, &root);
        }
    }
}
