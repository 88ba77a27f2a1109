import { useSubscription } from 'urql';
import { applyChange, EMPTY, TODOS, type View } from './view';

export function TodoList() {
  // React renders once for many events, so an effect on `data` would skip some. This sees each.
  const [{ data: view = EMPTY, error }] = useSubscription(
    { query: TODOS },
    (view: View = EMPTY, data) => applyChange(view, data.onChangeTodos),
  );

  return (
    <>
      {error ? (
        <p role="alert">{error.message}</p>
      ) : (
        <p role="status">{view.ready ? 'Live' : 'Loading…'}</p>
      )}
      <ul>
        {view.todos.map((todo) => (
          <li key={todo.id}>{todo.done ? <s>{todo.title}</s> : todo.title}</li>
        ))}
      </ul>
    </>
  );
}
