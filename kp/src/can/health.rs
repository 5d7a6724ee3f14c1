//! What the master knows of its modules, and so in which order it tries the ways to them.

use en2_rpm::Instant;
use en2_stack::Channel;
use en2_stack::apm::{Equipment, Module, Modules};

use super::frame::{Node, Set};
use crate::field::Wiring;
use crate::inputs::boards_up_to;

#[derive(Clone, Copy, Debug, Default)]
struct Known {
    /// Whether its last exchange on each line went unanswered.
    is_silent: [bool; 2],
    /// Whether it says that it has failed its own tests.
    is_blocked: bool,
    boards: u64,
    /// Its clock in its last status, and ours then.
    clocks: (Instant, Instant),
}

#[derive(Debug)]
pub(super) struct Health {
    modules: [Known; 8],
    has_reserves: bool,
}

impl Health {
    pub(super) fn new(has_reserves: bool) -> Self {
        Self { modules: Default::default(), has_reserves }
    }

    pub(super) fn set_silent(&mut self, node: Node, is_silent: bool) {
        self.modules[node.module() as usize].is_silent[node.line_index()] = is_silent;
    }

    pub(super) fn set_blocked(&mut self, node: Node, is_blocked: bool) {
        self.modules[node.module() as usize].is_blocked = is_blocked;
    }

    pub(super) fn set_clock(&mut self, now: Instant, node: Node, theirs: Instant) {
        self.modules[node.module() as usize].clocks = (theirs, now);
    }

    /// What the module's clock reads now. Frames to it bear that, so that it can tell a stale one.
    pub(super) fn clock(&self, now: Instant, node: Node) -> Instant {
        let (theirs, ours) = self.modules[node.module() as usize].clocks;
        theirs + (now - ours)
    }

    pub(super) fn boards(&mut self, node: Node) -> &mut u64 {
        &mut self.modules[node.module() as usize].boards
    }

    /// The ways to a set: those that last worked first, and otherwise in the source's order.
    pub(super) fn ways(&self, set: Set) -> Vec<Node> {
        let mut ways = Vec::from(set.nodes());
        ways.retain(|node| self.has_reserves || !node.is_reserve);
        ways.sort_by_key(|&node| {
            let known = self.modules[node.module() as usize];
            known.is_blocked || known.is_silent[node.line_index()]
        });
        ways
    }

    /// The ways to every module that `wiring` needs.
    pub(super) fn enabled(&self, wiring: Wiring) -> impl Iterator<Item = Node> {
        let is_needed = move |&set: &Set| match set {
            Set::LowerOutputs => wiring.ordinary > 0,
            Set::UpperOutputs => Set::of_output(wiring.ordinary).0 == set,
            Set::Responsible => wiring.responsible > 0,
            Set::Inputs => true,
        };
        Set::ALL.into_iter().filter(is_needed).flat_map(|set| self.ways(set))
    }

    pub(super) fn equipment(&self, wiring: Wiring) -> Equipment {
        let known = |node: &Node| self.modules[node.module() as usize];
        let answering =
            || self.enabled(wiring).filter(|node| !known(node).is_silent[node.line_index()]);
        let sound: Modules =
            answering().filter(|it| !known(it).is_blocked).map(Node::module).collect();
        let boards =
            |at: usize| if sound.has(Module::ALL[at]) { self.modules[at].boards } else { 0 };
        Equipment {
            sound,
            enabled: self.enabled(wiring).map(Node::module).collect(),
            lines: Channel::BOTH
                .map(|on| answering().filter(|it| it.line == on).map(Node::module).collect()),
            output_boards: [0, 1, 2, 3].map(|at| boards(at) as u8),
            input_boards: [6, 7].map(|at| boards(at) & boards_up_to(wiring.inputs)),
            input_bytes: Equipment::input_bytes_for(wiring.inputs),
        }
    }
}
