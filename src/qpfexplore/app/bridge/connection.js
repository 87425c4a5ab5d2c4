// Says when a page has lost its server, and reloads the page once the server answers again. See connection.py.
(() => {
    "use strict";
    const TICKET = document.currentScript.dataset.ticket;

    // Times are in seconds. A busy server is as silent as a dead network, so the usual patience is long.
    const QUIET_BEFORE_HEARTBEAT = 5;
    const USUAL_PATIENCE = 30;
    const PATIENCE_WHEN_SUSPICIOUS = 3;
    const PATIENCE_WHILE_OPENING = 60;
    const PATIENCE_AFTER_A_PRESS = 2;
    const SHORTEST_SLEEP = 30;
    const LAST_CHANCE_FOR_A_SILENT_SOCKET = 8;
    const LONGEST_PROBE = 5;
    const LONGEST_PAUSE_BEFORE_RELOAD = 20;
    const STEADY_AFTER = 30;
    const MOST_FAILED_OPENINGS = 3;

    const pause = (seconds) => new Promise((resolve) => setTimeout(resolve, 1000 * seconds));

    // ---- What a page leaves for the one that replaces it ----

    const NOTES_KEY = "qpfexplore reload";

    function takeNotes() {
        try {
            const text = sessionStorage.getItem(NOTES_KEY);
            sessionStorage.removeItem(NOTES_KEY);
            return JSON.parse(text) ?? {};
        } catch {
            return history.state?.notes ?? {}; // The browser forbids storage.
        }
    }

    function leaveNotes(notes) {
        try {
            sessionStorage.setItem(NOTES_KEY, JSON.stringify(notes));
        } catch {
            history.replaceState({notes}, "");
        }
    }

    const notes = takeNotes();
    let recentReloads = notes.recentReloads ?? 0;
    let failedOpenings = notes.failedOpenings ?? 0;

    // The server has read these parts of the address. They must not get into a link that is copied.
    const firstAddress = new URL(location.href);
    if (firstAddress.searchParams.has("earlier_page")) {
        const plainAddress = new URL(firstAddress);
        plainAddress.searchParams.delete("earlier_page");
        plainAddress.searchParams.delete("upload_form");
        history.replaceState(history.state, "", plainAddress);
    }

    let fileChooser = null;
    addEventListener("input", (event) => {
        const target = event.composedPath()[0];
        if (target.type == "file") fileChooser = target;
    }, true);

    function addressToReload() {
        if (!hasOpened()) return firstAddress;
        const address = new URL(location.href);
        if (fileChooser || firstAddress.searchParams.get("data") == "upload") {
            address.searchParams.set("earlier_page", TICKET);
        }
        if (fileChooser?.isConnected) address.searchParams.set("upload_form", "open");
        return address;
    }

    // The page grows as its figures arrive, so one try is not enough.
    async function restoreScroll(top) {
        let hasTakenOver = false;
        for (const name of ["wheel", "pointerdown", "keydown"]) {
            addEventListener(name, () => { hasTakenOver = true; }, {once: true, capture: true, passive: true});
        }
        const step = 0.2;
        for (let waited = 0; waited < PATIENCE_WHILE_OPENING && !hasTakenOver; waited += step) {
            scrollTo(0, top);
            if (Math.abs(scrollY - top) < 2) return;
            await pause(step);
        }
    }

    // ---- Bokeh's socket ----

    let socket = null;
    let lastHeard = Date.now();
    let unsentBytes = 0;
    let isWaiting = true;
    let secondsWaited = 0;
    let patience = PATIENCE_WHILE_OPENING;

    // Bokeh shows its socket to nobody, so it is noted as it is made.
    const PlainWebSocket = WebSocket;
    window.WebSocket = class extends PlainWebSocket {
        constructor(address, protocols) {
            super(address, protocols);
            if (protocols?.[0] != "bokeh") return;
            window.WebSocket = PlainWebSocket;
            socket = this;
            socket.addEventListener("message", heard);
            // Leaving a page closes its socket too, and that should flash no banner.
            socket.addEventListener("close", () => pause(0.2).then(judge));
        }
    };

    const hasOpened = () => window.Bokeh?.documents?.length > 0;
    const isClosed = () => socket != null && socket.readyState >= PlainWebSocket.CLOSING;
    // On a very slow link, one large message looks like silence. More patience ends what would be a loop of reloads.
    const isSilent = () => isWaiting && secondsWaited >= patience * 2 ** Math.min(recentReloads, 3);
    const isLost = () => isClosed() || isSilent();

    function heard() {
        lastHeard = Date.now();
        secondsWaited = 0;
        isWaiting = !hasOpened();
        unansweredPress = null;
        if (banner) showBanner();
    }

    // This is the smallest question in Bokeh's protocol. It touches no document and waits for no lock.
    function sendHeartbeat(newPatience) {
        if (!hasOpened() || socket?.readyState != PlainWebSocket.OPEN) return;
        if (isWaiting) {
            patience = Math.min(patience, secondsWaited + newPatience);
            return;
        }
        [isWaiting, secondsWaited, patience] = [true, 0, newPatience];
        const header = {msgid: `heartbeat-${Date.now()}`, msgtype: "SERVER-INFO-REQ"};
        for (const part of [header, {}, {}]) socket.send(JSON.stringify(part));
    }

    let lastTick = Date.now();
    let secondsOpen = 0;

    // Waiting is counted in ticks, so that time in which the browser itself stood still is not held against the server.
    function tick() {
        if (document.hidden) return;
        const hasSlept = Date.now() - lastTick > 1000 * SHORTEST_SLEEP;
        lastTick = Date.now();
        if (hasOpened() && !isLost()) {
            secondsOpen += 1;
            if (secondsOpen == 1) isWaiting = false;
            if (secondsOpen == STEADY_AFTER) recentReloads = 0;
        }
        // A heartbeat queues behind an upload, whose progress shows just as well that the server is there.
        const stillUnsent = socket?.bufferedAmount ?? 0;
        if (stillUnsent > 0 && stillUnsent < unsentBytes) secondsWaited = 0;
        unsentBytes = stillUnsent;

        if (isWaiting && document.readyState != "loading") secondsWaited += 1;
        if (hasSlept) {
            sendHeartbeat(PATIENCE_WHEN_SUSPICIOUS);
        } else if (Date.now() - lastHeard >= 1000 * QUIET_BEFORE_HEARTBEAT) {
            sendHeartbeat(USUAL_PATIENCE);
        }
        judge();
    }

    // ---- Coming back ----

    let isComingBack = false;
    const hasGivenUp = () => !hasOpened() && failedOpenings >= MOST_FAILED_OPENINGS;

    function judge() {
        showBanner();
        if (isLost() && !isComingBack && !hasGivenUp()) comeBack();
    }

    // Unlike the page's own address, this one builds no session.
    async function serverAnswers() {
        const address = `${location.pathname.replace(/\/+$/, "")}/metadata`;
        const options = {cache: "no-store", redirect: "manual", signal: AbortSignal.timeout?.(1000 * LONGEST_PROBE)};
        try {
            const response = await fetch(address, options);
            const wantsLogin = response.type == "opaqueredirect" || [401, 403].includes(response.status);
            return wantsLogin || (response.ok && "url" in await response.json());
        } catch {
            return false;
        }
    }

    // A socket that was only silent may speak again, and then the page carries on with nothing lost.
    async function comeBack() {
        isComingBack = true;
        while (isLost()) {
            await pause(0.5 + 2 * Math.random());
            if (!isLost() || !await serverAnswers()) continue;
            // Chance spreads a class's reloads, and a page that keeps reloading waits longer each time.
            await pause(2 * Math.random() + Math.min(2 ** recentReloads - 1, LONGEST_PAUSE_BEFORE_RELOAD));
            for (let waited = 0; waited < LAST_CHANCE_FOR_A_SILENT_SOCKET && isSilent() && !isClosed(); waited++) {
                await pause(1);
            }
            // A reload into a network that has gone again would leave the browser's own error page.
            if (isLost() && await serverAnswers() && isLost()) {
                reload();
                await pause(PATIENCE_WHILE_OPENING); // The page lives on if the visitor stops the reload.
            }
        }
        isComingBack = false;
    }

    function reload() {
        leaveNotes({
            scroll: hasOpened() ? scrollY : notes.scroll,
            recentReloads: recentReloads + 1,
            failedOpenings: hasOpened() ? 0 : failedOpenings + 1,
        });
        history.replaceState(history.state, "", addressToReload());
        location.reload();
    }

    function suspectTheNetwork() {
        failedOpenings = 0;
        sendHeartbeat(PATIENCE_WHEN_SUSPICIOUS);
    }

    // ---- The banner ----

    const BANNER_STYLE = `position: fixed; top: 0; left: 0; right: 0; z-index: 10000; padding: 10px 14px;
        font: 15px/1.35 system-ui, sans-serif; color: #1d2733; background: #fdf1e8; text-align: center;
        border-bottom: 3px solid #d55e00; pointer-events: none;`;
    let banner = null;
    let refusedPress = null;
    let unansweredPress = null;

    function bannerText() {
        if (!isLost()) {
            if (refusedPress) return `The connection is back. “${refusedPress}” was not sent, so press it again.`;
            const isOverdue = unansweredPress && secondsWaited > PATIENCE_AFTER_A_PRESS;
            return isOverdue ? `Waiting for the server to answer “${unansweredPress}”…` : "";
        }
        if (hasGivenUp()) return "The server answers, but this page cannot connect to it. Reload to try again.";
        const news = "The connection is lost. This page will come back by itself.";
        if (refusedPress) return `${news} “${refusedPress}” was not sent; press it again then.`;
        if (unansweredPress) return `${news} “${unansweredPress}” may not have arrived.`;
        return news;
    }

    function showBanner() {
        const text = bannerText();
        if (!text) {
            banner?.remove();
            banner = null;
        } else if (document.body && text != banner?.textContent) {
            banner ??= document.body.appendChild(document.createElement("div"));
            banner.setAttribute("role", "alert");
            banner.style.cssText = BANNER_STYLE;
            banner.textContent = text;
        }
    }

    // A press that went into a silent socket could arrive minutes later, when the visitor has changed their mind.
    function guardButtons(event) {
        const button = event.composedPath().find((node) => node.matches?.("button.bk-btn, button[data-verb]"));
        if (!button) return;
        const label = button.textContent.trim();
        if (isLost()) {
            event.stopPropagation();
            refusedPress = label;
        } else {
            [refusedPress, unansweredPress] = [null, label];
            sendHeartbeat(USUAL_PATIENCE);
        }
        showBanner();
    }

    window.qpfexploreConnection = {isLost, hasHeardSince: (time) => lastHeard > time};
    addEventListener("click", guardButtons, true);
    addEventListener("offline", suspectTheNetwork);
    addEventListener("online", suspectTheNetwork);
    setInterval(tick, 1000);
    if (notes.scroll) restoreScroll(notes.scroll);
})();
