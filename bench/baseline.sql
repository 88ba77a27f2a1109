-- The design that rowcast starts from: for each change, take on each subscriber's role and claims
-- and look the row up by its primary key. Nothing is decoded, serialised or sent.

create schema baseline;
create table baseline.subscriber (id int, role text, claims jsonb);

create function baseline.deliveries(first_id int, last_id int) returns int
language plpgsql as $$
declare
  subscribers baseline.subscriber[] := array(select s from baseline.subscriber s);
  subscriber baseline.subscriber;
  visible boolean;
  total int := 0;
begin
  execute 'prepare lookup(int) as select exists (select from public.items where id = $1)';
  for change in first_id .. last_id loop
    foreach subscriber in array subscribers loop
      perform set_config('role', subscriber.role, true),
        set_config('request.jwt.claims', subscriber.claims::text, true);
      execute format('execute lookup(%s)', change) into visible;
      total := total + visible::int;
    end loop;
  end loop;
  execute 'deallocate lookup';
  return total;
end $$;
