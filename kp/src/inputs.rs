//! One reading of all the inputs.

use en2_stack::apm::PointNumber;

/// How many inputs a КП has at most: six crates of ten boards.
pub const INPUTS: u16 = 1920;
pub(crate) const BOARDS: usize = 60;
const PER_BOARD: u16 = 32;

/// A bit for each input, a word for each board (УСО). Input 1 is the low bit of the first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Bits(pub(crate) [u32; BOARDS]);

impl Default for Bits {
    fn default() -> Self {
        Self([0; BOARDS])
    }
}

/// The board of an input, and its bit there. The tables admit no point above [`INPUTS`].
pub(crate) fn place(point: PointNumber) -> (usize, u32) {
    let index = point.get() - 1;
    ((index / PER_BOARD).into(), 1 << (index % PER_BOARD))
}

/// The set of the boards that inputs up to `highest` are on.
pub(crate) fn boards_up_to(highest: u16) -> u64 {
    (1 << highest.div_ceil(PER_BOARD)) - 1
}

/// The inputs whose bits are set in a board's word.
pub(crate) fn points_in(board: usize, word: u32) -> impl Iterator<Item = PointNumber> {
    let bits = (0..PER_BOARD).filter(move |bit| word >> bit & 1 == 1);
    bits.filter_map(move |bit| PointNumber::new(board as u16 * PER_BOARD + bit + 1))
}

impl Bits {
    pub(crate) fn get(&self, point: PointNumber) -> bool {
        let (board, bit) = place(point);
        self.0[board] & bit != 0
    }

    pub(crate) fn set(&mut self, point: PointNumber, value: bool) {
        let (board, bit) = place(point);
        self.0[board] = self.0[board] & !bit | if value { bit } else { 0 };
    }
}

impl FromIterator<PointNumber> for Bits {
    fn from_iter<I: IntoIterator<Item = PointNumber>>(points: I) -> Self {
        let mut bits = Self::default();
        points.into_iter().for_each(|point| bits.set(point, true));
        bits
    }
}

/// The contacts as one scan found them. By default none could be read.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Inputs {
    pub(crate) bits: Bits,
    /// A bit for each board that was read.
    pub(crate) sound: u64,
    /// The last input that was read, if the scan ended within a board.
    pub(crate) ends_at: Option<u16>,
}

impl Inputs {
    /// A scan that found `contacts`, from input 1 on.
    pub fn read(contacts: &[bool]) -> Self {
        let count = contacts.len().min(INPUTS.into()) as u16;
        let numbered = (1..=INPUTS).zip(contacts).filter(|(_, is_closed)| **is_closed);
        Self {
            bits: numbered.filter_map(|(number, _)| PointNumber::new(number)).collect(),
            sound: boards_up_to(count),
            ends_at: Some(count).filter(|count| count % PER_BOARD != 0),
        }
    }

    /// Takes from `other` the boards that this scan lacks.
    pub(crate) fn fill_from(&mut self, other: &Self) {
        for board in (0..BOARDS).filter(|board| (other.sound & !self.sound) >> board & 1 == 1) {
            self.bits.0[board] = other.bits.0[board];
        }
        self.sound |= other.sound;
    }
}
