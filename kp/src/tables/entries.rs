//! Commands and rules, as a config file has them.

use std::fmt;
use std::time::Duration;

use en2_stack::apm::CommandCode;
use serde::Deserialize;

/// One of `[[kp.commands]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct CommandEntry {
    pub(super) code: CommandCode,
    pub(super) name: String,
    pub(super) flag: Option<String>,
    #[serde(default)]
    pub(super) responsible: bool,
    #[serde(default)]
    pub(super) prepare: Vec<StepEntry>,
    pub(super) steps: Vec<StepEntry>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a step such as { pulse = 1, for = \"1s\" }")]
pub(super) struct StepEntry {
    pub(super) require: Option<PointName>,
    #[serde(rename = "await")]
    pub(super) awaits: Option<PointName>,
    pub(super) pulse: Option<u16>,
    pub(super) pulse_responsible: Option<u16>,
    #[serde(default, with = "humantime_serde")]
    pub(super) wait: Option<Duration>,
    pub(super) is: Option<Bit>,
    #[serde(default, with = "humantime_serde")]
    pub(super) within: Option<Duration>,
    #[serde(default, rename = "for", with = "humantime_serde")]
    pub(super) hold: Option<Duration>,
}

/// One of `[[kp.rules]]`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a table")]
pub struct RuleEntry {
    pub(super) when: PointName,
    pub(super) becomes: Bit,
    #[serde(default)]
    pub(super) unless: Vec<PointName>,
    pub(super) run: CommandCode,
}

/// A point, by its number or its name.
#[derive(Clone, Debug, Deserialize)]
#[serde(untagged, expecting = "give a point's number, or its name in quotes")]
pub(crate) enum PointName {
    Number(i64),
    Name(String),
}

impl fmt::Display for PointName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => number.fmt(f),
            Self::Name(name) => write!(f, "{name:?}"),
        }
    }
}

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(try_from = "Written")]
pub(super) struct Bit(pub(super) bool);

#[derive(Deserialize)]
#[serde(untagged, expecting = "give 0 or 1")]
enum Written {
    Number(i64),
    Word(bool),
}

impl TryFrom<Written> for Bit {
    type Error = &'static str;

    fn try_from(written: Written) -> Result<Self, Self::Error> {
        match written {
            Written::Number(number @ (0 | 1)) => Ok(Self(number == 1)),
            Written::Number(_) => Err("give 0 or 1"),
            Written::Word(bit) => Ok(Self(bit)),
        }
    }
}
