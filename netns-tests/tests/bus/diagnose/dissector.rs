//! Compares what tshark shows with `en2.lua` to what our decoder prints, field by field.

use std::collections::BTreeMap;

use serde_json::Value;

use super::stdout_of;

const LUA: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tools/wireshark/en2.lua");
/// Wireshark has these from its own dissectors, or has no use for them.
const OURS_ALONE: &str = "frame at interface outgoing mac vlan priority udp snapped notice.meaning";

/// One field of tshark's PDML.
#[derive(Debug)]
struct Shown {
    label: String,
    show: String,
    hex: String,
}

#[track_caller]
pub(super) fn tshark(arguments: &str) -> String {
    stdout_of(&format!("tshark -X lua_script:{LUA} {arguments}"))
}

/// Both must have the same fields for each frame of `capture`, with the same values in the same order.
#[track_caller]
pub(super) fn assert_agrees(capture: &str, frames: &[Value]) {
    let pdml = tshark(&format!("-T pdml -r {capture}"));
    // As root, some builds of tshark pass over a script without a word.
    assert!(pdml.contains("<proto name=\"en2\""), "tshark has not loaded en2.lua");
    assert!(!pdml.contains("_ws.lua.error"), "en2.lua has failed: {pdml}");
    let packets = Vec::from_iter(pdml.split("<packet>").skip(1));
    assert_eq!(pdml.matches("<proto name=\"en2\"").count(), frames.len());
    for frame in frames {
        let mut ours = BTreeMap::new();
        flatten("", frame, &mut ours);
        ours.retain(|name, _| !OURS_ALONE.split(' ').any(|other| other == name));
        if frame["message"]["offset"].as_u64().is_some_and(|offset| offset > 0) {
            ours.retain(|name, _| !name.starts_with("message.catalogue."));
        }
        let mut theirs = fields(packets[frame["frame"].as_u64().unwrap() as usize - 1]);
        assert_eq!(theirs.remove("version").unwrap()[0].show, "1");
        assert_eq!(Vec::from_iter(theirs.keys()), Vec::from_iter(ours.keys()), "{frame}");
        for ((name, ours), theirs) in ours.iter().zip(theirs.values()) {
            let is_same =
                ours.len() == theirs.len() && ours.iter().zip(theirs).all(|(a, b)| b.is(name, a));
            assert!(is_same, "{name} is {ours:?}, but tshark has {theirs:?} for {frame}");
        }
    }
}

fn flatten(path: &str, value: &Value, all: &mut BTreeMap<String, Vec<Value>>) {
    match (path, value) {
        (_, Value::Object(fields)) => fields.iter().for_each(|(name, value)| {
            flatten(format!("{path}.{name}").trim_start_matches('.'), value, all)
        }),
        (_, Value::Array(items)) => items.iter().for_each(|item| flatten(path, item, all)),
        ("text", Value::String(text)) => flatten("hex", &hex::encode(text).into(), all),
        ("hex", _) if value == "" => {}
        ("hex", _) => flatten("payload", value, all),
        _ => all.entry(path.into()).or_default().push(value.clone()),
    }
}

fn fields(packet: &str) -> BTreeMap<String, Vec<Shown>> {
    let mut all = BTreeMap::<_, Vec<_>>::new();
    for line in packet.lines().filter(|line| line.contains("<field name=\"en2.")) {
        let attribute = |name| {
            let value = line.split(&format!(" {name}=\"")).nth(1).unwrap_or_default();
            let entities =
                [("&quot;", "\""), ("&#x27;", "'"), ("&lt;", "<"), ("&gt;", ">"), ("&amp;", "&")];
            let value = value.split('"').next().unwrap().to_owned();
            entities.into_iter().fold(value, |value, (entity, plain)| value.replace(entity, plain))
        };
        let shown = Shown {
            label: attribute("showname"),
            show: attribute("show"),
            hex: attribute("value"),
        };
        all.entry(attribute("name")["en2.".len()..].into()).or_default().push(shown);
    }
    all.remove("unsound");
    all
}

impl Shown {
    fn is(&self, name: &str, ours: &Value) -> bool {
        let show = self.show.as_str();
        match ours {
            Value::Bool(true) => ["1", "True"].contains(&show),
            Value::Bool(false) => ["0", "False"].contains(&show),
            Value::Number(number) if number.is_u64() => show == number.to_string(),
            // Wireshark shows six digits.
            Value::Number(real) => {
                let real = real.as_f64().unwrap();
                (show.parse::<f64>().unwrap() - real).abs() <= real.abs() * 1e-5
            }
            Value::String(hex) if name == "payload" => self.hex == *hex,
            Value::String(time) if name.ends_with("time") => {
                [time.clone(), time.replace('Z', "+0000"), wireshark_date(time)]
                    .iter()
                    .any(|form| form == show)
            }
            Value::String(word) => {
                show == word || self.label.ends_with(&format!(": {word} ({show})"))
            }
            _ => false,
        }
    }
}

fn wireshark_date(rfc_3339: &str) -> String {
    let number = |range: std::ops::Range<usize>| rfc_3339[range].parse::<usize>().unwrap();
    let month = &"JanFebMarAprMayJunJulAugSepOctNovDec"[3 * number(5..7) - 3..][..3];
    format!("{month} {:2}, {} {} UTC", number(8..10), number(0..4), &rfc_3339[11..29])
}
