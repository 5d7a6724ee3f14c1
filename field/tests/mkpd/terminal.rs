//! The terminal by itself, against messages that our controller never sends.

use super::*;

const CLEAR: u16 = 0x5000;
const MESSAGE_ERROR: u16 = 0x5400;
const BUSY: u16 = 0x5008;
const SILENCE: [u16; 0] = [];

struct Probe(Terminal, Instant);

impl Probe {
    fn new() -> Self {
        Self(Terminal::new(TERMINAL), at(0.0))
    }

    fn say(&mut self, line: Line, words: impl IntoIterator<Item = Word>) {
        for word in words {
            self.0.hear(self.1, line, word);
            self.1 = self.1 + WORD;
        }
    }

    fn answer(&mut self) -> Vec<u16> {
        self.1 = self.1 + WORD;
        self.0.poll(self.1).into_iter().flat_map(|it| it.words).map(|word| word.bits).collect()
    }

    fn ask(&mut self, line: Line, command: CommandWord, data: &[u16]) -> Vec<u16> {
        self.say(line, [Word::control(command.0)]);
        self.say(line, data.iter().copied().map(Word::data));
        self.answer()
    }

    fn mode(&mut self, line: Line, mode: Mode) -> Vec<u16> {
        let command = CommandWord::with_mode(TERMINAL, mode);
        self.ask(line, command, &vec![0; command.count_to_terminal()])
    }

    fn test_word(&mut self) -> Vec<u16> {
        self.ask(Line::A, CommandWord::transmit(TERMINAL, 28, 1), &[])
    }
}

#[test]
fn command_for_another_terminal_is_ignored() {
    assert_eq!(Probe::new().ask(Line::A, CommandWord::transmit(11, 1, 32), &[]), SILENCE);
}

#[test]
fn damaged_message_is_neither_used_nor_answered_and_sets_message_error() {
    let (command, data) = (Word::control(CommandWord::receive(TERMINAL, 28, 1).0), Word::data(9));
    let spoilt = Word { is_valid: false, ..data };
    for words in [&[][..], &[data, data], &[spoilt], &[Word::control(9)]] {
        let mut probe = Probe::new();
        probe.say(Line::A, [&[command], words].concat());
        assert_eq!(probe.answer(), SILENCE);
        assert_eq!(probe.mode(Line::A, Mode::TransmitStatus), [MESSAGE_ERROR]);
        assert_eq!(probe.test_word(), [CLEAR, 0]);
    }
}

#[test]
fn message_outside_the_profile_is_answered_with_message_error() {
    let mut probe = Probe::new();
    assert_eq!(probe.ask(Line::A, CommandWord::transmit(TERMINAL, 2, 32), &[]), [MESSAGE_ERROR]);
    assert_eq!(probe.ask(Line::A, CommandWord::receive(TERMINAL, 1, 1), &[1]), [MESSAGE_ERROR]);
    assert_eq!(probe.ask(Line::A, CommandWord::transmit(TERMINAL, 31, 9), &[]), [MESSAGE_ERROR]);
}

#[test]
fn broadcast_is_taken_but_not_answered() {
    let mut probe = Probe::new();
    assert_eq!(probe.ask(Line::B, CommandWord::receive(BROADCAST, 28, 1), &[9]), SILENCE);
    assert_eq!(probe.mode(Line::A, Mode::TransmitStatus), [0x5010]);
    assert_eq!(probe.test_word(), [CLEAR, 9]);
}

#[test]
fn busy_terminal_neither_takes_nor_gives_data_and_keeps_what_it_had() {
    let (mut probe, write) = (Probe::new(), CommandWord::receive(TERMINAL, 28, 1));
    assert_eq!(probe.ask(Line::A, write, &[1]), [CLEAR]);
    assert_eq!(probe.mode(Line::A, Mode::SelfTest), [CLEAR]);
    assert_eq!((probe.ask(Line::A, write, &[2]), probe.test_word()), (vec![BUSY], vec![BUSY]));
    probe.1 = at(5.0);
    assert_eq!(probe.test_word(), [CLEAR, 1]);
}

#[test]
fn command_on_the_other_line_supersedes_the_one_in_hand() {
    let mut probe = Probe::new();
    probe.say(Line::B, [Word::control(CommandWord::receive(TERMINAL, 28, 2).0), Word::data(9)]);
    assert_eq!(probe.test_word(), [CLEAR, 0]);
}

#[test]
fn transmitter_of_the_other_line_is_shut_down_until_restored_or_reset() {
    for remedy in [Mode::RestoreTransmitter, Mode::Reset] {
        let mut probe = Probe::new();
        assert_eq!(probe.mode(Line::A, Mode::ShutDownTransmitter), [CLEAR]);
        assert_eq!(probe.mode(Line::B, Mode::Synchronize), SILENCE);
        assert_eq!(probe.mode(Line::A, Mode::TransmitSelfTestWord), [CLEAR, 2]);
        probe.mode(Line::A, remedy);
        assert_eq!(probe.mode(Line::B, Mode::Synchronize), [CLEAR]);
    }
}

#[test]
fn every_mode_code_for_two_lines_is_answered() {
    for &mode in Mode::ALL {
        let expected = match mode as u8 {
            16 | 18 | 19 => vec![CLEAR, 0],
            20 | 21 => vec![MESSAGE_ERROR],
            _ => vec![CLEAR],
        };
        assert_eq!(Probe::new().mode(Line::A, mode), expected, "{mode:?}");
    }
}
