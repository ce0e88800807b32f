CREATE TABLE users (
  id serial PRIMARY KEY,
  name text NOT NULL,
  email text NOT NULL UNIQUE,
  age integer,
  city text,
  created_at timestamp NOT NULL DEFAULT now(),
  updated_at timestamp NOT NULL DEFAULT now()
);

CREATE TABLE orders (
  id serial PRIMARY KEY,
  user_id integer NOT NULL REFERENCES users ON DELETE CASCADE,
  product_name text NOT NULL,
  quantity integer NOT NULL,
  price numeric(10, 2) NOT NULL,
  order_date timestamp NOT NULL DEFAULT now()
);
CREATE INDEX ON orders (user_id);

-- An order that moves or is deleted must tell which user it had.
ALTER TABLE orders REPLICA IDENTITY FULL;

INSERT INTO users (name, email, age, city, created_at, updated_at) VALUES
  ('Ada', 'ada@example.com', 36, 'Leeds', '2026-01-05 09:30:00', '2026-01-05 09:30:00.250999'),
  ('Ben', 'ben@example.com', NULL, 'Lagos', '2026-01-06 14:00:00', '2026-01-06 14:00:00');
INSERT INTO orders (user_id, product_name, quantity, price, order_date) VALUES
  (1, 'Desk lamp', 2, 19.90, '2026-02-01 08:00:00');
