//! The table that turns a meter's register into decametres.

/// Pairs of a raw value and its length. Between two of them, the length is in proportion.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Calibration(Vec<(u16, u8)>);

impl Calibration {
    /// Adds a pair, in any order. Returns false, and adds nothing, if `raw` has a length already.
    #[must_use]
    pub fn add(&mut self, raw: u16, decametres: u8) -> bool {
        let place = self.0.binary_search_by_key(&raw, |&(raw, _)| raw).err();
        place.map(|place| self.0.insert(place, (raw, decametres))).is_some()
    }

    /// Whether it has the two pairs that make a range.
    pub fn is_usable(&self) -> bool {
        self.0.len() >= 2
    }

    /// The length, rounded down. A value outside the table is a broken meter, and has none.
    pub fn decametres(&self, raw: u16) -> Option<u8> {
        let above = self.0.partition_point(|&(known, _)| known < raw);
        let &(high, at_high) = self.0.get(above)?;
        if high == raw {
            return Some(at_high);
        }
        let (low, at_low) = self.0[above.checked_sub(1)?];
        let weighted =
            u32::from(at_low) * u32::from(high - raw) + u32::from(at_high) * u32::from(raw - low);
        (weighted / u32::from(high - low)).try_into().ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn length_is_in_proportion_between_rows_and_absent_outside_them() {
        let mut table = Calibration::default();
        assert!(table.add(2000, 10) && table.add(1000, 0) && table.add(3000, 5));
        assert!(!table.add(1000, 1));
        let lengths = [999, 1000, 1599, 2000, 2500, 3000, 3001].map(|raw| table.decametres(raw));
        assert_eq!(lengths, [None, Some(0), Some(5), Some(10), Some(7), Some(5), None]);
    }
}
