// A recording's waveform over its states, its spectrogram, and a cursor that follows the playback.

import { playable } from "./wav.js";

const PIXELS_A_SECOND = 90;
const MOST_PIXELS = 16000; // Browsers limit a canvas's size.
const WAVE_HEIGHT = 120;
const SPECTROGRAM_HEIGHT = 92;
const BEAT_WIDTH = 280;
const AXIS_HEIGHT = 18;
const SHADES = [[8, 8, 30], [80, 18, 123], [182, 54, 121], [251, 136, 97], [252, 253, 191]];

function bytes(base64) {
  return Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0));
}

function drawStates(pen, states, xOf) {
  const style = getComputedStyle(document.documentElement);
  for (const [start, end, name] of states) {
    pen.fillStyle = style.getPropertyValue(`--${name}`);
    pen.fillRect(xOf(start), 0, xOf(end) - xOf(start) + 0.5, WAVE_HEIGHT);
  }
}

function drawWave(pen, samples, width) {
  const sizes = samples.map(Math.abs).sort();
  const height = 1.3 * sizes[Math.floor(0.999 * (sizes.length - 1))] || 1;
  const yOf = (value) => (WAVE_HEIGHT / 2) * (1 - Math.max(-1, Math.min(1, value / height)));
  pen.beginPath();
  samples.forEach((value, i) => pen.lineTo((i / samples.length) * width, yOf(value)));
  pen.lineWidth = 0.8;
  pen.lineJoin = "round";
  pen.strokeStyle = "#1a1f24";
  pen.stroke();
}

function shade(level) {
  const place = (level / 256) * (SHADES.length - 1);
  const [below, above] = SHADES.slice(Math.floor(place));
  return [...below.map((value, i) => value + (above[i] - value) * (place % 1)), 255];
}

function drawSpectrogram(pen, { start, rate, bands, levels }, xOf) {
  const values = bytes(levels);
  const frames = values.length / bands;
  const image = new ImageData(frames, bands);
  values.forEach((level, i) => {
    const row = bands - 1 - (i % bands);
    image.data.set(shade(level), 4 * (row * frames + Math.floor(i / bands)));
  });
  const small = Object.assign(document.createElement("canvas"), { width: frames, height: bands });
  small.getContext("2d").putImageData(image, 0, 0);
  pen.drawImage(small, xOf(start), WAVE_HEIGHT, xOf(frames / rate), SPECTROGRAM_HEIGHT);
}

function drawAxis(pen, seconds, xOf) {
  const top = WAVE_HEIGHT + SPECTROGRAM_HEIGHT;
  pen.fillStyle = "#56616b";
  pen.font = "12px system-ui, sans-serif";
  for (let second = 0; second < seconds; second++) {
    pen.fillRect(xOf(second), top, 1, 5);
    pen.fillText(`${second} s`, xOf(second) + 3, top + 14);
  }
}

function drawUnusable(pen, spans, xOf) {
  pen.fillStyle = "#8a949c99";
  for (const [start, end] of spans) pen.fillRect(xOf(start), 0, xOf(end) - xOf(start), WAVE_HEIGHT + SPECTROGRAM_HEIGHT);
}

// The level over one typical cycle, over its states. The part with a murmur is marked.
export function showMedianBeat(holder, beat) {
  holder.hidden = !beat;
  if (!beat) return;
  const canvas = Object.assign(holder.querySelector("canvas"), { width: 2 * BEAT_WIDTH, height: 2 * WAVE_HEIGHT });
  const pen = canvas.getContext("2d");
  pen.scale(2, 2);
  const xOf = (time) => (time / beat.states.at(-1)[1]) * BEAT_WIDTH;
  const top = Math.max(20, ...beat.levels);
  drawStates(pen, beat.states, xOf);
  pen.beginPath();
  beat.levels.forEach((level, i) => pen.lineTo(xOf(beat.times[i]), WAVE_HEIGHT - 8 - ((WAVE_HEIGHT - 24) * level) / top));
  pen.lineWidth = 2;
  pen.stroke();
  pen.fillStyle = "#a3241c";
  pen.font = "12px system-ui, sans-serif";
  for (const [start, end] of beat.states.filter(([, , name]) => beat.murmur.includes(name))) {
    pen.fillRect(xOf(start), 0, xOf(end) - xOf(start), 3);
    pen.fillText("murmur", xOf(start) + 2, 14);
  }
}

function followPlayback(figure, seconds) {
  const [audio, cursor, scroller, canvas] = ["audio", ".cursor", ".scrolls", "canvas"].map((name) => figure.querySelector(name));
  function move() {
    const share = Math.min(1, audio.currentTime / seconds);
    cursor.style.left = `calc(${100 * share}% - ${2 * share}px)`;
    const x = share * canvas.clientWidth;
    if (x < scroller.scrollLeft || x > scroller.scrollLeft + scroller.clientWidth) scroller.scrollLeft = x;
  }
  function animate() {
    move();
    if (!audio.paused) requestAnimationFrame(animate);
  }
  audio.addEventListener("play", animate);
  audio.addEventListener("timeupdate", move);
  canvas.addEventListener("click", (event) => (audio.currentTime = (event.offsetX / canvas.clientWidth) * seconds));
}

// `figure` must be in the document already, so that its width is known.
export function showRecording(figure, view) {
  const samples = Float32Array.from(new Int16Array(bytes(view.samples).buffer), (value) => value / 32768);
  const seconds = samples.length / view.rate;
  const canvas = figure.querySelector("canvas");
  figure.querySelector(".plot").style.width = `${Math.round(seconds * PIXELS_A_SECOND)}px`;
  const width = canvas.clientWidth;
  const density = Math.min(Math.max(2, devicePixelRatio), MOST_PIXELS / width);
  canvas.width = width * density;
  canvas.height = (WAVE_HEIGHT + SPECTROGRAM_HEIGHT + AXIS_HEIGHT) * density;
  canvas.setAttribute("aria-label", `${seconds.toFixed(0)} seconds, with ${view.states.filter((state) => state[2] === "S1").length} beats`);
  const pen = canvas.getContext("2d");
  pen.scale(density, density);
  const xOf = (time) => (time / seconds) * width;
  drawStates(pen, view.states, xOf);
  drawWave(pen, samples, width);
  drawSpectrogram(pen, view.spectrogram, xOf);
  drawUnusable(pen, view.unusable, xOf);
  drawAxis(pen, seconds, xOf);
  if (seconds < view.seconds) figure.querySelector("figcaption").append(` Only the first ${seconds} s are shown; the verdict is on all of it.`);
  figure.querySelector("audio").src = URL.createObjectURL(playable(samples, view.rate));
  followPlayback(figure, seconds);
}
