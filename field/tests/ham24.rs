//! The two ends of the link to HAM24, on virtual time.

use std::time::Duration;

use en2_field::yard::{Delivery, Demand, Length, Lengths, Receiver, Record, Sender, Step, TRACKS};
use en2_rpm::Instant;

const CYCLE: Duration = Duration::from_secs(8);
const TIMEOUT: Duration = Duration::from_secs(1);

struct Meter {
    sender: Sender,
    lengths: Lengths,
    now: Instant,
}

impl Meter {
    /// One whose first record HAM24 has taken.
    fn new() -> Self {
        let mut meter = Self::restarted();
        meter.cycle(Demand::Changes, ack);
        meter
    }

    fn restarted() -> Self {
        Self { sender: Sender::new(TIMEOUT), lengths: [None; TRACKS], now: Instant::default() }
    }

    fn set(&mut self, track: usize, decametres: u8) {
        self.lengths[track - 1] = Some(Length::new(decametres));
    }

    /// Runs a cycle against an end that answers so. Gives the tracks of each record, and the end.
    fn cycle(
        &mut self,
        demand: Demand,
        mut answer: impl FnMut(&[u8]) -> Vec<u8>,
    ) -> (Vec<Vec<u8>>, Option<Delivery>) {
        let (end, mut records, mut delivery) = (self.now + CYCLE, Vec::new(), None);
        self.sender.offer(self.now, end, &self.lengths, demand);
        while let Some(now) = self.sender.deadline() {
            assert!(now <= end, "the link's work outlasts the cycle");
            match self.sender.poll(now).unwrap() {
                Step::End(how) => delivery = Some(how),
                Step::Write { bytes, is_repeat } => {
                    assert_eq!(is_repeat, !records.is_empty());
                    let record = Record::decode(&bytes).unwrap();
                    records.push(record.tracks().iter().map(|&(track, _)| track).collect());
                    answer(&bytes).into_iter().for_each(|byte| self.sender.hear(now, byte));
                }
            }
        }
        self.now = end;
        (records, delivery)
    }
}

fn ack(_: &[u8]) -> Vec<u8> {
    b"\x06\r".into()
}

#[test]
fn rts_picks_all_tracks_or_only_the_changes() {
    let mut meter = Meter::new();
    meter.set(3, 40);
    assert_eq!(meter.cycle(Demand::Changes, ack), (vec![vec![3]], Some(Delivery::Acknowledged)));
    assert_eq!(meter.cycle(Demand::Changes, ack), (vec![], None));
    assert_eq!(meter.cycle(Demand::All, ack).0, [Vec::from_iter(1..=12)]);
}

#[test]
fn nothing_is_sent_without_dsr_and_sending_resumes_with_what_was_missed() {
    let mut meter = Meter::new();
    meter.set(3, 40);
    assert_eq!(meter.cycle(Demand::Nothing, ack), (vec![], None));
    meter.set(5, 40);
    assert_eq!(meter.cycle(Demand::Changes, ack).0, [[3, 5]]);
}

#[test]
fn first_record_after_a_restart_holds_all_tracks_even_those_with_no_value() {
    let mut meter = Meter::restarted();
    assert_eq!(meter.cycle(Demand::Changes, ack).0, [Vec::from_iter(1..=12)]);
    assert_eq!(meter.cycle(Demand::Changes, ack), (vec![], None));
}

#[test]
fn nak_repeats_the_record() {
    let (mut meter, mut answers) = (Meter::new(), vec![b"\x06\r".into(), b"?\x15\r".into()]);
    meter.set(1, 40);
    let sent = meter.cycle(Demand::Changes, |_| answers.pop().unwrap());
    assert_eq!(sent, (vec![vec![1], vec![1]], Some(Delivery::Acknowledged)));
}

#[test]
fn repeats_end_within_the_cycle_and_the_tracks_go_again_in_the_next() {
    let mut meter = Meter::new();
    meter.set(1, 40);
    let (records, delivery) = meter.cycle(Demand::All, |_| b"\x15\r".into());
    // Each takes 135 ms on the line, and the last leaves HAM24 its second to answer.
    assert_eq!((records.len(), delivery), (7000 / 135, Some(Delivery::Refused)));
    assert_eq!(meter.cycle(Demand::Changes, ack).0, [Vec::from_iter(1..=12)]);
}

#[test]
fn track_of_an_abandoned_record_goes_again_even_if_it_has_changed_back() {
    let mut meter = Meter::new();
    meter.set(1, 40);
    meter.sender.offer(meter.now, meter.now + CYCLE, &meter.lengths, Demand::Changes);
    assert!(matches!(meter.sender.poll(meter.now), Some(Step::Write { .. })));
    meter.sender.abandon();
    meter.lengths[0] = None;
    assert_eq!(meter.cycle(Demand::Changes, ack).0, [[1]]);
}

#[test]
fn silence_counts_as_ack() {
    let mut meter = Meter::new();
    meter.set(1, 40);
    assert_eq!(
        meter.cycle(Demand::Changes, |_| vec![]),
        (vec![vec![1]], Some(Delivery::Unanswered))
    );
    assert_eq!(meter.cycle(Demand::Changes, ack), (vec![], None));
}

#[test]
fn answer_that_cannot_be_read_causes_no_repeat_but_its_tracks_go_again_in_the_next_cycle() {
    for noise in [&b"\x15"[..], b"\r\x15x\r"] {
        let mut meter = Meter::new();
        meter.set(1, 40);
        let sent = meter.cycle(Demand::Changes, |_| noise.into());
        assert_eq!(sent, (vec![vec![1]], Some(Delivery::Unanswered)));
        assert_eq!(meter.cycle(Demand::Changes, ack).0, [[1]]);
    }
}

#[test]
fn ham24_keeps_a_true_table_through_a_byte_changed_lost_or_added_in_most_records() {
    let (mut meter, mut receiver, mut table) = (Meter::new(), Receiver::default(), [None; TRACKS]);
    let mut rng = fastrand::Rng::with_seed(24);
    for cycle in 0..2000 {
        meter.set(rng.usize(1..=TRACKS), rng.u8(..99));
        let (now, demand) = (meter.now, if rng.bool() { Demand::All } else { Demand::Changes });
        meter.cycle(demand, |bytes| {
            let (mut bytes, place) = (bytes.to_vec(), rng.usize(..bytes.len()));
            match rng.u8(..4) {
                0 => bytes[place] ^= rng.u8(1..),
                1 => _ = bytes.remove(place),
                2 => bytes.insert(place.min(2), rng.u8(..)),
                _ => {}
            }
            let whole = bytes.into_iter().find_map(|byte| receiver.hear(now, byte));
            let reception = whole.or_else(|| receiver.poll(receiver.deadline()?)).unwrap();
            reception.record.iter().for_each(|record| record.apply_to(&mut table));
            reception.answer().into()
        });
        assert_eq!(table, meter.lengths, "cycle {cycle}");
    }
}
