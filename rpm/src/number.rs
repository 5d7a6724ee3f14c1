//! The rule that tells a new telegram number (IN) from an old one, computed and as a table.

use alloc::vec::Vec;

/// How many telegram numbers there are (L): a power of two from 8 to 2³².
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Modulus {
    bits: u8,
}

impl Modulus {
    /// L = 2³², the default.
    pub const MAX: Self = Self { bits: 32 };

    /// `None` unless `count` is a power of two from 8 to 2³².
    pub fn new(count: u64) -> Option<Self> {
        Self::from_bits(count.trailing_zeros() as u8).filter(|_| count.is_power_of_two())
    }

    /// L = 2^`bits`; `None` unless `bits` is from 3 to 32.
    pub fn from_bits(bits: u8) -> Option<Self> {
        (3..=32).contains(&bits).then_some(Self { bits })
    }

    /// log₂ L.
    pub fn bits(self) -> u8 {
        self.bits
    }

    /// Whether `number` (IN) was given out after `last` (INR): 1 ≤ (IN − INR) mod L ≤ L/2 − 1.
    pub fn is_new(self, number: u32, last: u32) -> bool {
        (1..=self.largest() / 2).contains(&(number.wrapping_sub(last) & self.largest()))
    }

    pub(crate) fn after(self, number: u32) -> u32 {
        number.wrapping_add(1) & self.largest()
    }

    fn largest(self) -> u32 {
        u32::MAX >> (32 - self.bits)
    }
}

/// The same rule as [`Modulus::is_new`] in the form of EN-2's table, for L ≤ 256.
#[derive(Clone, Debug)]
pub struct Table {
    count: usize,
    new: Vec<bool>,
}

impl Table {
    /// `None` if L is over 256.
    pub fn new(modulus: Modulus) -> Option<Self> {
        let count = usize::from(u8::try_from(modulus.largest()).ok()?) + 1;
        let mut new = alloc::vec![false; count * count];
        for (last, row) in new.chunks_mut(count).enumerate() {
            for number in (0..count).cycle().skip(last + 1).take(count / 2 - 1) {
                row[number] = true;
            }
        }
        Some(Self { count, new })
    }

    /// Whether `number` (IN) was given out after `last` (INR). Both are taken mod L.
    pub fn is_new(&self, number: u8, last: u8) -> bool {
        self.new[usize::from(last) % self.count * self.count + usize::from(number) % self.count]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn after_six_of_eight_come_seven_zero_and_one() {
        let eight = Modulus::new(8).unwrap();
        let new: Vec<_> = (0..8).filter(|&number| eight.is_new(number, 6)).collect();
        assert_eq!(new, [0, 1, 7]);
    }

    #[test]
    fn table_and_computed_rule_agree_on_every_case() {
        for bits in 3..=8 {
            let modulus = Modulus::from_bits(bits).unwrap();
            let table = Table::new(modulus).unwrap();
            for (number, last) in (0..=255).flat_map(|n| (0..=255).map(move |l| (n, l))) {
                assert_eq!(table.is_new(number, last), modulus.is_new(number.into(), last.into()));
            }
        }
        assert!(Table::new(Modulus::new(512).unwrap()).is_none());
    }

    #[test]
    fn largest_modulus_wraps_and_stops_short_of_half() {
        assert_eq!(Modulus::MAX.after(u32::MAX), 0);
        assert!(Modulus::MAX.is_new(0, u32::MAX));
        assert!(Modulus::MAX.is_new((1 << 31) - 1, 0));
        assert!(!Modulus::MAX.is_new(1 << 31, 0));
    }

    #[test]
    fn modulus_is_a_power_of_two_from_eight() {
        for count in [0, 4, 24, 1000, 1 << 33] {
            assert_eq!(Modulus::new(count), None);
        }
        assert_eq!(Modulus::new(1 << 32), Some(Modulus::MAX));
    }
}
