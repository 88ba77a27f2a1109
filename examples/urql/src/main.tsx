import { Provider } from 'urql';
import { StrictMode, useState } from 'react';
import { createRoot } from 'react-dom/client';
import { connect } from './client';
import { TodoList } from './TodoList';

function App() {
  const [client, setClient] = useState<ReturnType<typeof connect>>();
  if (client) {
    return (
      <Provider value={client}>
        <TodoList />
      </Provider>
    );
  }

  // Stands in for your sign-in page.
  function signIn(form: FormData) {
    const token = (form.get('token') as string).trim();
    setClient(connect(form.get('url') as string, () => token));
  }
  return (
    <form action={signIn}>
      <label>
        Endpoint <input name="url" defaultValue="ws://127.0.0.1:4000/graphql" required />
      </label>
      <label>
        Token <input name="token" placeholder="One of the two that rowcast demo prints" required />
      </label>
      <button>Connect</button>
    </form>
  );
}

createRoot(document.getElementById('root')!).render(
  <StrictMode>
    <App />
  </StrictMode>,
);
