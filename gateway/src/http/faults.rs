//! What is wrong with a node, and whether that costs it its redundancy.

use en2_stack::Channel;
use en2_stack::apm::{Equipment, Module};
use en2_stack::internal::Fault as Noticed;
use serde::{Deserialize, Serialize};

use crate::{LinkState, NodeView};

/// How bad it is, from best to worst.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Health {
    Ok,
    /// Something needs seeing to, but the node would outlive the loss of a bus or a unit.
    Warning,
    /// It works, but one more fault may cut it off.
    Degraded,
    /// It is not heard.
    Lost,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub(super) struct Fault {
    pub(super) name: &'static str,
    pub(super) health: Health,
}

/// One of a КП's modules.
#[derive(Serialize)]
pub(super) struct ModuleState {
    name: &'static str,
    sound: bool,
    /// The lines on which it answers.
    lines: Vec<Channel>,
}

/// A node's faults, the worst first.
pub(super) fn of(node: &NodeView) -> Vec<Fault> {
    use Health::*;

    if node.health.silent {
        return vec![Fault { name: "not_heard", health: Lost }];
    }
    let (links, pair) = (node.health.links, node.health.pair);
    let noticed = |fault: Noticed| node.faults.iter().any(|it| it.code == fault.code(true));
    let no_standby = pair.map_or(noticed(Noticed::NoStandby), |pair| !pair.partner_heard);
    let is_unfit = pair.map_or(noticed(Noticed::StandbyUnfit), |pair| !pair.partner_fit);
    let has_bad_module = modules(node.equipment).iter().any(|it| !it.sound || it.lines.len() < 2);
    let all = [
        (links.a == LinkState::Overloaded, "storm_a", Degraded),
        (links.b == LinkState::Overloaded, "storm_b", Degraded),
        (links.a == LinkState::Down, "down_a", Degraded),
        (links.b == LinkState::Down, "down_b", Degraded),
        (links.a == LinkState::Silent, "silent_a", Degraded),
        (links.b == LinkState::Silent, "silent_b", Degraded),
        (no_standby, "no_standby", Degraded),
        (is_unfit && !no_standby, "standby_unfit", Degraded),
        (noticed(Noticed::Mismatch), "standby_mismatch", Degraded),
        (noticed(Noticed::Linked), "buses_linked", Degraded),
        (noticed(Noticed::Twin), "duplicate_address", Degraded),
        (noticed(Noticed::PartnerLinkDown) && !no_standby, "partner_link", Warning),
        (noticed(Noticed::Swapped), "swapped", Warning),
        (has_bad_module, "module", Warning),
        (node.invalid > 0, "invalid_points", Warning),
        (node.health.synchronised == Some(false), "clock", Warning),
    ];
    all.into_iter()
        .filter_map(|(stands, name, health)| stands.then_some(Fault { name, health }))
        .collect()
}

/// The modules that a station is set up to use.
pub(super) fn modules(equipment: Option<Equipment>) -> Vec<ModuleState> {
    let Equipment { sound, enabled, lines, .. } = equipment.unwrap_or_default();
    let state = |module| ModuleState {
        name: name(module),
        sound: sound.has(module),
        lines: Channel::BOTH.into_iter().filter(|&line| lines[line as usize].has(module)).collect(),
    };
    Module::ALL.into_iter().filter(|&module| enabled.has(module)).map(state).collect()
}

fn name(module: Module) -> &'static str {
    match module {
        Module::LowerOutputMain => "lower_output_main",
        Module::LowerOutputReserve => "lower_output_reserve",
        Module::UpperOutputMain => "upper_output_main",
        Module::UpperOutputReserve => "upper_output_reserve",
        Module::ResponsibleMain => "responsible_main",
        Module::ResponsibleReserve => "responsible_reserve",
        Module::InputMain => "input_main",
        Module::InputReserve => "input_reserve",
    }
}
