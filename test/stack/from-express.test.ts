import express from 'express';
import session from 'express-session';
import multer from 'multer';
import { Passport } from 'passport';
import { Strategy } from 'passport-local';
import supertest from 'supertest';
import { brief, sameAsPlain } from '../support/same-as-plain.js';

sameAsPlain('multer reads a file, or refuses it', {
  handlers: (current) => [
    multer({ limits: { fileSize: 10 } }).single('file'),
    (req, res) => {
      current();
      return res.json([req.params.id, req.body.title, `${req.file.buffer}`]);
    },
  ],
  observe: async (app) => {
    const send = (text) =>
      app.post('/things/7').field('title', 'Emma').attach('file', Buffer.from(text), 'a.csv');
    return [await send('a,b'), await send('a'.repeat(20))].map(brief);
  },
  expected: ['200 ["7","Emma","a,b"]', '500 host: File too large, undefined'],
});

const passport = new Passport().use(
  new Strategy((name, password, done) => setImmediate(done, null, password === 'right' && name)),
);
passport.serializeUser((user, done) => done(null, user));
passport.deserializeUser((user, done) => done(null, user));
const signIn = passport.authenticate('local', { failureRedirect: '/again' });

sameAsPlain('passport signs in', {
  ahead: () => [session({ secret: 'test', resave: false, saveUninitialized: false }), passport.session()],
  handlers: (current) => [
    express.urlencoded({ extended: false }),
    (req, res, next) => (req.method === 'POST' ? signIn(req, res, next) : next()),
    (req, res) => {
      current();
      return res.send(req.user ?? 'nobody');
    },
  ],
  observe: async ({ url }) => {
    const browser = supertest.agent(url);
    const post = (password) => browser.post('/things/7').type('form').send({ username: 'ada', password });
    return [
      await browser.get('/things/7'),
      await post('wrong'),
      await post('right'),
      await browser.get('/things/7'),
    ].map(brief);
  },
  expected: ['200 nobody', '302 Found. Redirecting to /again', '200 ada', '200 ada'],
});
