//! GF(q^m) by tables of logarithms, for a decoder's many small steps.

use super::{Extension, Field};

/// An element's logarithm to the base x, or [`ZERO`].
pub(crate) type Logarithm = u32;

pub(crate) const ZERO: Logarithm = Logarithm::MAX;
pub(crate) const ONE: Logarithm = 0;

pub(crate) struct Logarithms {
    base: &'static Field,
    /// By logarithm. Those below q are the base field's.
    labels: Vec<u32>,
    /// By label.
    logarithms: Vec<Logarithm>,
}

impl Logarithms {
    /// The tables take eight bytes for each element.
    pub(crate) const MAX_ORDER: u32 = 1 << 20;

    /// `order` is a power of the base field's.
    pub(crate) fn new(base: &'static Field, order: u32) -> Option<Self> {
        let degree = (order <= Self::MAX_ORDER).then(|| order.ilog(base.order))?;
        let labels: Vec<u32> =
            Extension::new(base, degree as usize)?.powers().take(order as usize - 1).collect();
        let mut logarithms = vec![ZERO; order as usize];
        (0..).zip(&labels).for_each(|(exponent, &label)| logarithms[label as usize] = exponent);
        Some(Self { base, labels, logarithms })
    }

    fn cycle(&self) -> u32 {
        self.labels.len() as u32
    }

    pub(crate) fn of_symbol(&self, symbol: u8) -> Logarithm {
        self.logarithms[usize::from(symbol)]
    }

    /// The sum of this many ones.
    pub(crate) fn of_count(&self, count: usize) -> Logarithm {
        self.logarithms[count % self.base.characteristic as usize]
    }

    /// `None` for an element outside the base field.
    pub(crate) fn symbol(&self, element: Logarithm) -> Option<u8> {
        let label = self.labels.get(element as usize).copied().unwrap_or(0);
        (label < self.base.order).then_some(label as u8)
    }

    pub(crate) fn multiply(&self, a: Logarithm, b: Logarithm) -> Logarithm {
        if a == ZERO || b == ZERO {
            return ZERO;
        }
        (a + b).checked_sub(self.cycle()).unwrap_or(a + b)
    }

    /// `a` is not zero.
    pub(crate) fn inverse(&self, a: Logarithm) -> Logarithm {
        (self.cycle() - a) % self.cycle()
    }

    pub(crate) fn power(&self, a: Logarithm, exponent: u32) -> Logarithm {
        match (a, exponent) {
            (_, 0) => ONE,
            (ZERO, _) => ZERO,
            _ => (u64::from(a) * u64::from(exponent) % u64::from(self.cycle())) as u32,
        }
    }

    pub(crate) fn negate(&self, a: Logarithm) -> Logarithm {
        self.multiply(a, self.of_symbol(self.base.negate(1)))
    }

    /// The lower of the two, times 1 plus their ratio. Adding 1 changes a label's lowest digit.
    pub(crate) fn add(&self, a: Logarithm, b: Logarithm) -> Logarithm {
        let (low, high) = (a.min(b), a.max(b));
        if high == ZERO {
            return low;
        }
        let ratio = self.labels[(high - low) as usize];
        let digit = ratio % self.base.order;
        let label = ratio - digit + u32::from(self.base.add(digit as u8, 1));
        self.multiply(low, self.logarithms[label as usize])
    }

    /// The polynomial's coefficients have the constant first.
    pub(crate) fn evaluate(&self, polynomial: &[Logarithm], at: Logarithm) -> Logarithm {
        polynomial.iter().rfold(ZERO, |sum, &it| self.add(self.multiply(sum, at), it))
    }

    /// The coefficient of x^`power` in the product.
    pub(crate) fn coefficient(&self, a: &[Logarithm], b: &[Logarithm], power: usize) -> Logarithm {
        let terms = a.iter().zip(b[..=power].iter().rev());
        terms.fold(ZERO, |sum, (&a, &b)| self.add(sum, self.multiply(a, b)))
    }
}
