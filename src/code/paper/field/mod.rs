//! GF(q) for every prime power q up to 256.
//!
//! The element `c0 + c1 x + ...` of GF(p^e) has the label `c0 + c1 p + ...`, and products are taken
//! modulo the least primitive polynomial (see [`Extension`]). Stored formats depend on both.

mod extension;
#[cfg(target_arch = "x86_64")]
mod kernel;
pub(crate) mod logarithms;

use std::sync::OnceLock;

pub(crate) use extension::Extension;

/// A finite field whose elements are the labels `0..order`.
pub(crate) struct Field {
    order: u32,
    characteristic: u32,
    sums: Vec<[u8; 256]>,
    products: Vec<[u8; 256]>,
    /// Each element's products with the labels 0 to 15, and with 16 times those.
    #[cfg_attr(not(target_arch = "x86_64"), expect(dead_code))]
    nibble_products: Vec<[[u8; 16]; 2]>,
    inverses: [u8; 256],
}

/// In rising order, each as often as it divides the number.
pub(crate) fn prime_factors(mut number: u32) -> Vec<u32> {
    let mut primes = Vec::new();
    for divisor in 2..=number.isqrt() {
        while number.is_multiple_of(divisor) {
            primes.push(divisor);
            number /= divisor;
        }
    }
    primes.extend((number > 1).then_some(number));
    primes
}

/// The prime p and the exponent e of `order` = p^e, if it is a prime power.
fn prime_power(order: u32) -> Option<(u32, usize)> {
    let primes = prime_factors(order);
    let prime = *primes.first()?;
    (primes.last() == Some(&prime)).then_some((prime, primes.len()))
}

impl Field {
    /// The field with `order` elements, if that is a prime power up to 256.
    pub(crate) fn of(order: u32) -> Option<&'static Self> {
        static FIELDS: [OnceLock<Option<Field>>; 257] = [const { OnceLock::new() }; 257];
        FIELDS.get(order as usize)?.get_or_init(|| Self::build(order)).as_ref()
    }

    fn build(order: u32) -> Option<Self> {
        let (prime, degree) = prime_power(order)?;
        if degree == 1 {
            return Some(Self::tabulate(order, prime, |a, b| a * b % prime));
        }
        let extension = Extension::new(Self::of(prime)?, degree)?;
        let label = |exponent| extension.label(&extension.primitive_power(exponent));
        let powers: Vec<u32> = (0..order - 1).map(label).collect();
        let mut logarithms = [0; 256];
        for (exponent, &power) in powers.iter().enumerate() {
            logarithms[power as usize] = exponent;
        }
        Some(Self::tabulate(order, prime, |a, b| match a * b {
            0 => 0,
            _ => powers[(logarithms[a as usize] + logarithms[b as usize]) % powers.len()],
        }))
    }

    fn tabulate(order: u32, prime: u32, product: impl Fn(u32, u32) -> u32) -> Self {
        let mut sums = vec![[0; 256]; order as usize];
        let mut products = sums.clone();
        let mut inverses = [0; 256];
        for (a, b) in (0..order).flat_map(|a| (0..order).map(move |b| (a, b))) {
            let higher_digits = u32::from(sums[(a / prime) as usize][(b / prime) as usize]);
            sums[a as usize][b as usize] = (higher_digits * prime + (a + b) % prime) as u8;
            products[a as usize][b as usize] = product(a, b) as u8;
            if products[a as usize][b as usize] == 1 {
                inverses[a as usize] = b as u8;
            }
        }
        let nibbles =
            |row: &[u8; 256]| [1, 16].map(|unit| std::array::from_fn(|it| row[unit * it]));
        let nibble_products = products.iter().map(nibbles).collect();
        Self { order, characteristic: prime, sums, products, nibble_products, inverses }
    }

    pub(crate) const fn order(&self) -> u32 {
        self.order
    }

    #[inline]
    pub(crate) fn add(&self, a: u8, b: u8) -> u8 {
        self.sums[usize::from(a)][usize::from(b)]
    }

    #[inline]
    pub(crate) fn negate(&self, a: u8) -> u8 {
        self.multiply((self.characteristic - 1) as u8, a)
    }

    #[inline]
    pub(crate) fn subtract(&self, a: u8, b: u8) -> u8 {
        self.add(a, self.negate(b))
    }

    #[inline]
    pub(crate) fn multiply(&self, a: u8, b: u8) -> u8 {
        self.products[usize::from(a)][usize::from(b)]
    }

    #[inline]
    pub(crate) fn inverse(&self, a: u8) -> u8 {
        debug_assert_ne!(a, 0);
        self.inverses[usize::from(a)]
    }

    /// Scales `vector` so that its first entry that is not zero is 1. Gives that entry's position
    /// and former value.
    pub(crate) fn normalise(&self, vector: &mut [u8]) -> Option<(usize, u8)> {
        let position = vector.iter().position(|&entry| entry != 0)?;
        let lead = vector[position];
        if lead != 1 {
            let products = &self.products[usize::from(self.inverse(lead))];
            vector.iter_mut().for_each(|entry| *entry = products[usize::from(*entry)]);
        }
        Some((position, lead))
    }

    /// Clears `target[pivot]` with a multiple of `row`, which has 1 there. Gives its former value.
    #[inline]
    pub(crate) fn eliminate(&self, target: &mut [u8], pivot: usize, row: &[u8]) -> u8 {
        let entry = target[pivot];
        self.add_scaled(target, self.negate(entry), row);
        entry
    }

    /// `target += factor * source`, as far as both reach. All linear algebra comes down to this.
    #[inline]
    pub(crate) fn add_scaled(&self, target: &mut [u8], factor: u8, source: &[u8]) {
        if factor != 0 {
            let length = target.len().min(source.len());
            self.add_multiples(target, &[factor], &source[..length]);
        }
    }

    /// `targets` has a row as long as `source` for each factor, which gains that multiple of it.
    pub(crate) fn add_multiples(&self, targets: &mut [u8], factors: &[u8], source: &[u8]) {
        #[cfg(target_arch = "x86_64")]
        if source.len() >= crate::base::vectors::VECTOR
            && self.add_multiples_by_vectors(targets, factors, source).is_some()
        {
            return;
        }
        for (number, &factor) in factors.iter().enumerate() {
            self.add_scaled_plainly(&mut targets[number * source.len()..], factor, source);
        }
    }

    fn add_scaled_plainly(&self, target: &mut [u8], factor: u8, source: &[u8]) {
        const SHORTEST_VECTORISED: usize = 16;
        if factor == 0 {
            return;
        }
        let products = &self.products[usize::from(factor)];
        let long = source.len() >= SHORTEST_VECTORISED;
        let pairs = target.iter_mut().zip(source.iter().copied());
        match self.characteristic {
            2 if factor == 1 => pairs.for_each(|(sum, term)| *sum ^= term),
            2 if long && self.order == 4 => add_by_bits::<2>(pairs, products),
            2 if long && self.order <= 16 => add_by_bits::<4>(pairs, products),
            2 => pairs.for_each(|(sum, term)| *sum ^= products[usize::from(term)]),
            prime if long && prime == self.order => add_modulo(pairs, factor, prime as u16),
            _ => pairs.for_each(|(sum, term)| *sum = self.add(*sum, products[usize::from(term)])),
        }
    }

    /// Roughly what [`Self::add_scaled`] takes for each entry without a kernel, in tenths of a processor cycle.
    pub(crate) const fn relative_cost(&self) -> usize {
        match self.order {
            2 => 1,
            4 => 2,
            8 | 16 => 5,
            order if order == self.characteristic => 5,
            _ => 15,
        }
    }
}

/// A product in characteristic 2 is linear in the term's bits. Unlike a look-up, that vectorises.
fn add_by_bits<'a, const BITS: usize>(
    pairs: impl Iterator<Item = (&'a mut u8, u8)>,
    products: &[u8; 256],
) {
    let images: [u8; BITS] = std::array::from_fn(|bit| products[1 << bit]);
    for (sum, term) in pairs {
        for (bit, &image) in images.iter().enumerate() {
            *sum ^= if term & 1 << bit == 0 { 0 } else { image };
        }
    }
}

/// Barrett reduction, which vectorises where a division does not.
fn add_modulo<'a>(pairs: impl Iterator<Item = (&'a mut u8, u8)>, factor: u8, prime: u16) {
    let reciprocal = u32::from(u16::MAX / prime);
    for (sum, term) in pairs {
        let whole = u16::from(*sum) + u16::from(factor) * u16::from(term);
        let rest = whole - ((u32::from(whole) * reciprocal) >> 16) as u16 * prime;
        *sum = rest.min(rest.wrapping_sub(prime)) as u8;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fields() -> impl Iterator<Item = &'static Field> {
        (0..=300).filter_map(Field::of)
    }

    #[test]
    fn every_prime_power_up_to_256_has_a_field() {
        assert_eq!(fields().count(), 70);
        let mut random = crate::testing::generator(1);
        for field in fields() {
            for a in (1..field.order).map(|a| a as u8) {
                let [b, c] = [(); 2].map(|()| random.below(field.order.into()) as u8);
                assert_eq!(field.multiply(a, field.inverse(a)), 1);
                assert_eq!(field.add(field.subtract(b, a), a), b);
                let distributed = field.add(field.multiply(a, b), field.multiply(a, c));
                assert_eq!(field.multiply(a, field.add(b, c)), distributed);
            }
        }
    }

    #[test]
    fn the_polynomials_are_fixed() {
        // x^e, which is the modulus's lower terms negated.
        for (order, prime, power) in [(4, 2, 3), (8, 2, 3), (9, 3, 7), (16, 2, 3), (256, 2, 0x1D)] {
            let field = Field::of(order).unwrap();
            assert_eq!(field.multiply((order / prime) as u8, prime as u8), power, "GF({order})");
        }
    }

    #[test]
    fn vector_arithmetic_agrees_with_the_tables() {
        for field in fields() {
            let elements: Vec<u8> = (0..300).map(|label| (label % field.order) as u8).collect();
            let top = (field.order - 1) as u8;
            for (factor, start) in (0..=top).flat_map(|factor| [(factor, 0), (factor, top)]) {
                let source = &elements[..elements.len() - usize::from(factor % 33)];
                let (mut sums, mut twin) = (vec![start; source.len()], vec![start; source.len()]);
                field.add_scaled(&mut sums, factor, source);
                field.add_scaled_plainly(&mut twin, factor, source);
                let plain = source.iter().map(|&it| field.add(start, field.multiply(factor, it)));
                assert!(sums == twin && plain.eq(sums), "GF({}), factor {factor}", field.order);
            }
        }
    }
}
