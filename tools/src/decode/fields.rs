//! Named values in order, which print as JSON or as text. The dissector uses the same names.

use std::fmt::{self, Write};
use std::time::{Duration, SystemTime, UNIX_EPOCH};

use serde::ser::{Serialize, Serializer};

/// The first second of the year 10000, for which RFC 3339 has no form.
const LAST_DATE: u64 = 253_402_300_800;

#[derive(Default)]
pub(super) struct Fields(Vec<Field>);

struct Field {
    name: &'static str,
    value: Value,
    /// Text shows it only on request.
    is_detail: bool,
}

#[derive(serde::Serialize)]
#[serde(untagged)]
pub(super) enum Value {
    Number(u64),
    Real(f32),
    Flag(bool),
    /// Text of our own making.
    Word(String),
    /// Text off the wire.
    Text(String),
    Group(Fields),
    List(Vec<Fields>),
}

macro_rules! value_from {
    ($($kind:ty => $variant:ident,)*) => {$(
        impl From<$kind> for Value {
            fn from(value: $kind) -> Self {
                Self::$variant(value.into())
            }
        }
    )*};
}

value_from! {
    u8 => Number, u16 => Number, u32 => Number, u64 => Number, f32 => Real, bool => Flag,
    &'static str => Word, Fields => Group, Vec<Fields> => List,
}

impl Value {
    /// A random 64-bit name. As a JSON number, most readers would round it.
    pub(super) fn id(id: u64) -> Self {
        Self::Word(format!("{id:#018x}"))
    }

    pub(super) fn word(word: impl fmt::Display) -> Self {
        Self::Word(word.to_string())
    }

    pub(super) fn text(text: &str) -> Self {
        Self::Text(text.into())
    }

    pub(super) fn count(count: usize) -> Self {
        Self::Number(count as u64)
    }

    pub(super) fn time(time: SystemTime) -> Self {
        Self::Word(date(time.duration_since(UNIX_EPOCH).unwrap_or_default()))
    }
}

/// RFC 3339 in UTC, to the nanosecond.
pub(super) fn date(since_1970: Duration) -> String {
    match since_1970.as_secs() {
        ..LAST_DATE => humantime::format_rfc3339_nanos(UNIX_EPOCH + since_1970).to_string(),
        seconds => format!("@{seconds}"),
    }
}

impl Fields {
    pub(super) fn with(mut self, name: &'static str, value: impl Into<Value>) -> Self {
        self.0.push(Field { name, value: value.into(), is_detail: false });
        self
    }

    pub(super) fn maybe(self, name: &'static str, value: Option<impl Into<Value>>) -> Self {
        value.into_iter().fold(self, |fields, value| fields.with(name, value))
    }

    pub(super) fn detail(self, name: &'static str, value: impl Into<Value>) -> Self {
        self.and_details(Self::default().with(name, value))
    }

    pub(super) fn and(mut self, more: Self) -> Self {
        self.0.extend(more.0);
        self
    }

    pub(super) fn and_details(mut self, more: Self) -> Self {
        self.0.extend(more.0.into_iter().map(|field| Field { is_detail: true, ..field }));
        self
    }

    /// Appends ` name=value` for each plain field, and an indented line for each group and item.
    pub(super) fn write_text(&self, out: &mut String, depth: usize, details: bool) -> fmt::Result {
        let mut nested = Vec::new();
        for Field { name, value, .. } in self.0.iter().filter(|field| details || !field.is_detail) {
            match value {
                Value::Number(number) => write!(out, " {name}={number}")?,
                Value::Real(real) => write!(out, " {name}={real}")?,
                Value::Flag(flag) => write!(out, " {name}={flag}")?,
                Value::Word(word) => write!(out, " {name}={word}")?,
                // Escaped, so that no payload can steer a terminal.
                Value::Text(text) => write!(out, " {name}={text:?}")?,
                Value::Group(group) => nested.push((name, group)),
                Value::List(items) => nested.extend(items.iter().map(|item| (name, item))),
            }
        }
        nested.into_iter().try_for_each(|(name, fields)| {
            write!(out, "\n{}{name}:", "    ".repeat(depth + 1))?;
            fields.write_text(out, depth + 1, details)
        })
    }
}

impl Serialize for Fields {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.0.iter().map(|field| (field.name, &field.value)))
    }
}
