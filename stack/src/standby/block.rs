//! The state block, and its way from the active unit to the passive one, piece by piece.

use bytes::Bytes;

use crate::wire::Piece;

/// The largest state block, in bytes.
pub const MAX_STATE_BLOCK: usize = 65_536;

/// After this many pieces without progress, sending goes back to where the partner stands.
const PATIENCE: u8 = 6;

#[derive(Clone, Debug, Default)]
struct Block {
    /// 0 for the empty block that a unit starts with.
    id: u64,
    data: Bytes,
}

impl Block {
    fn whole(&self) -> (u64, u32) {
        (self.id, self.data.len() as u32)
    }
}

#[derive(Debug, Default)]
pub(super) struct Mirror {
    held: Block,
    /// The block on its way out. It is finished before a newer one is begun, or a program that
    /// publishes faster than the link carries would never get one across.
    sending: Block,
    cursor: u32,
    /// What the partner last said that it holds, and how many pieces have gone since that changed.
    confirmed: ((u64, u32), u8),
    incoming: Option<(u64, Vec<u8>)>,
}

impl Mirror {
    /// `id` must differ from that of every earlier block of the pair.
    pub(super) fn publish(&mut self, id: u64, data: Bytes) {
        self.held = Block { id, data };
    }

    pub(super) fn block(&self) -> Option<Bytes> {
        (self.held.id != 0).then(|| self.held.data.clone())
    }

    /// What to tell the partner that we hold.
    pub(super) fn holds(&self) -> (u64, u32) {
        self.incoming.as_ref().map_or(self.held.whole(), |(id, data)| (*id, data.len() as u32))
    }

    pub(super) fn is_mirrored(&self, theirs: (u64, u32)) -> bool {
        self.held.id == 0 || theirs == self.held.whole()
    }

    /// Drops what was half sent or half received, when the unit changes sides.
    pub(super) fn turn_round(&mut self) {
        *self = Self { held: std::mem::take(&mut self.held), ..Self::default() };
    }

    /// The next piece for a partner that holds `theirs`.
    pub(super) fn next_piece(&mut self, theirs: (u64, u32), size: usize) -> Option<Piece<'_>> {
        if self.is_mirrored(theirs) {
            return None;
        }
        if self.sending.id == 0 || theirs == self.sending.whole() {
            (self.sending, self.cursor) = (self.held.clone(), 0);
        }
        let (id, length) = self.sending.whole();
        self.confirmed =
            (theirs, if theirs == self.confirmed.0 { self.confirmed.1 + 1 } else { 0 });
        if self.confirmed.1 == PATIENCE {
            self.confirmed.1 = 0;
            self.cursor = if theirs.0 == id { theirs.1.min(length) } else { 0 };
        }
        let rest = &self.sending.data[self.cursor as usize..];
        let piece = Piece { id, length, offset: self.cursor, data: &rest[..rest.len().min(size)] };
        self.cursor += piece.data.len() as u32;
        Some(piece)
    }

    /// Takes a piece. Returns whether it completes a block.
    pub(super) fn receive(&mut self, piece: Piece) -> bool {
        if piece.offset == 0 && piece.id != self.holds().0 {
            self.incoming = Some((piece.id, Vec::new()));
        }
        let next = |(id, data): &&mut (u64, Vec<u8>)| {
            (*id, data.len()) == (piece.id, piece.offset as usize)
        };
        let Some((_, data)) = self.incoming.as_mut().filter(next) else { return false };
        data.extend_from_slice(piece.data);
        let whole = self.incoming.take_if(|(_, data)| data.len() == piece.length as usize);
        whole.map(|(id, data)| self.held = Block { id, data: data.into() }).is_some()
    }
}
