//! One bus is enough, and each channel comes back by itself.

use std::time::Duration;

use crate::rig::*;

fn up(channel: Channel) -> String {
    format!("en2_channel_up{{channel='{}'}}", channel.label())
}

#[test]
fn each_bus_cut_in_turn_costs_no_telegram_and_no_retry() {
    let (rig, [one, two]) = Rig::new();
    let mut stream = Stream::start(&one, &two, PATIENT);
    for channel in Channel::BOTH {
        for (host, fault) in [(&one, Cable::Cut), (&two, Cable::Cut), (&two, Cable::Silent)] {
            stream.during(|| rig.cable(host, channel, fault));
            stream.during(|| {
                rig.cable(host, channel, Cable::To(channel));
                // A bridge can take a second to forward again, and the next cut must not come first.
                let received =
                    format!("en2_frames_received_total{{channel='{}'}}", channel.label());
                for end in [&one, &two] {
                    let before = metric(end, &received);
                    wait_until("the bus carries frames again", || {
                        metric(end, &received) > before + 10.0
                    });
                }
            });
        }
    }
    stream.assert_flawless();
    assert_eq!(metric(&one, "en2_retries_total"), 0.0);
}

#[test]
fn news_of_a_link_replaces_no_socket_and_so_drops_no_queued_frame() {
    let (rig, [host]) = Rig::new();
    let listener = node(&host, 2, "listen");
    let inodes = || {
        let table = listener.threads("net/packet").swap_remove(0);
        Vec::from_iter(
            table.lines().skip(1).map(|row| row.split_whitespace().last().unwrap().to_owned()),
        )
    };
    wait_until("it has its two sockets", || inodes().len() == 2);
    let before = inodes();
    for (cable, is_up) in [(Cable::Cut, 0.0), (Cable::To(A), 1.0)] {
        rig.cable(&host, A, cable);
        await_metric(&host, &up(A), is_up);
    }
    assert_eq!(inodes(), before);
}

#[test]
fn interface_missing_at_the_start_or_gone_later_is_taken_up_when_it_appears() {
    let (rig, [one, two]) = Rig::new();
    rig.lab.remove_interface(&two, A).unwrap();
    let mut stream = Stream::start(&one, &two, PATIENT);
    stream.listener.await_text("there is no interface named \"ena\"");
    for channel in [A, B, A] {
        stream.during(|| {
            rig.lab.add_interface(&two, channel).unwrap();
            await_metric(&two, &up(channel), 1.0);
            rig.lab.remove_interface(&two, channel.other()).unwrap();
            await_metric(&two, &up(channel.other()), 0.0);
        });
    }
    stream.assert_flawless();
}

#[test]
fn flapping_interface_does_not_flood_the_log_and_works_afterwards() {
    let (rig, [one, two]) = Rig::new();
    let mut stream = Stream::start(&one, &two, PATIENT);
    stream.during(|| {
        for is_up in [false, true].repeat(20) {
            two.set_up("ena", is_up).unwrap();
            await_metric(&two, &up(A), f64::from(u8::from(is_up)));
        }
    });
    rig.cable(&two, A, Cable::To(A));
    rig.cable(&two, B, Cable::Cut);
    stream.send(100);
    stream.assert_flawless();
    assert!(stream.listener.log().lines().count() <= 25, "{}", stream.listener.log());
}

#[test]
fn blocked_interface_holds_up_nothing() {
    let (_rig, [one, two]) = Rig::new();
    one.block(A).unwrap();
    let mut stream = Stream::start(&one, &two, PATIENT);
    stream.send(5000);
    stream.assert_flawless();
    assert!(metric(&one, &dropped(A, "unsent")) > 0.0);
    assert_eq!(metric(&one, "en2_retries_total"), 0.0);
}

#[test]
fn idle_node_sleeps_even_with_one_interface_down_and_the_other_gone() {
    let (rig, [host]) = Rig::new();
    let listener = Process::en2(&host, "listen --node 2 --bus ena,enb");
    wait_until("it has started", || listener.threads("comm").contains(&"en2-links\n".to_owned()));
    host.set_up("ena", false).unwrap();
    rig.lab.remove_interface(&host, B).unwrap();
    listener.await_text("ANZ9832");
    wait_until("no thread of it runs for a whole second", || {
        let before = listener.threads("schedstat");
        std::thread::sleep(Duration::from_secs(1));
        listener.threads("schedstat") == before
    });
}
