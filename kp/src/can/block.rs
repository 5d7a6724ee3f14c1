//! One scan of an input module as a block of pages: two boards to a page, and their health in the last.

use crc::{CRC_32_ISCSI, Crc};

use crate::inputs::{BOARDS, Inputs, boards_up_to};

const HEALTH_PAGE: u8 = 31;
const CRC: Crc<u32> = Crc::<u32>::new(&CRC_32_ISCSI);

#[derive(Clone, Debug, Default)]
pub(super) struct Block {
    pages: [[u8; 8]; 32],
    /// A bit for each page that it has.
    pub(super) present: u32,
}

/// The set of pages that hold the inputs up to `highest`.
pub(super) fn pages_for(highest: u16) -> u32 {
    ((1 << boards_up_to(highest).count_ones().div_ceil(2)) - 1) | 1 << HEALTH_PAGE
}

impl Block {
    pub(super) fn of(inputs: &Inputs, pages: u32) -> Self {
        let mut block = Self::default();
        for (page, boards) in (0..).zip(inputs.bits.0.chunks(2)) {
            block.put(page, (u64::from(boards[0]) | u64::from(boards[1]) << 32).to_le_bytes());
        }
        block.put(HEALTH_PAGE, inputs.sound.to_le_bytes());
        Self { present: block.present & pages, ..block }
    }

    pub(super) fn put(&mut self, page: u8, data: [u8; 8]) {
        self.pages[usize::from(page)] = data;
        self.present |= 1 << page;
    }

    /// Those of `pages` that it has, in order.
    pub(super) fn pages(&self, pages: u32) -> impl Iterator<Item = (u8, [u8; 8])> {
        (0..).zip(self.pages).filter(move |(page, _)| (self.present & pages) >> page & 1 == 1)
    }

    pub(super) fn check(&self, pages: u32) -> u32 {
        let mut digest = CRC.digest();
        self.pages(pages).for_each(|(_, data)| digest.update(&data));
        digest.finalize()
    }

    pub(super) fn health(&self) -> u64 {
        u64::from_le_bytes(self.pages[usize::from(HEALTH_PAGE)])
    }

    /// The scan, of the inputs up to `highest`.
    pub(super) fn inputs(&self, highest: u16) -> Inputs {
        let mut inputs =
            Inputs { sound: self.health() & boards_up_to(highest), ..Inputs::default() };
        for board in 0..BOARDS {
            inputs.bits.0[board] =
                (u64::from_le_bytes(self.pages[board / 2]) >> (board % 2 * 32)) as u32;
        }
        inputs
    }
}
